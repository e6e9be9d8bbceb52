"""The compiled loop that takes members through their jumps, and its memory."""
