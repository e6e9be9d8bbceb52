"""From a call to its numbers: options, plans, chunks, summaries, checkpoints and clusters."""
