"""One step of an SDE, as nodes."""
