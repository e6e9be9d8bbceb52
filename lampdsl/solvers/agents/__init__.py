"""Runs models with individuals: one run at a time on each thread, many individuals at a time in each run."""
