"""The functions of a model that each solver calls. An `abi.py` says what both sides agree on."""
