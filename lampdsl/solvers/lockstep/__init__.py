"""The native engine in which all lanes share one clock: maps, and rates with noise."""
