"""lampdsl beside its peers, on one thread, warm, at equal accuracy: `python -m benchmarks [ROW...]`."""
