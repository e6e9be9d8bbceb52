"""Turns a call into its numbers: options, plans, chunks, summaries, checkpoints and clusters."""
