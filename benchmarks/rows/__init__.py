"""Each module here is a row: its docstring is the title, and its `run()` yields Measurements, ours first."""
