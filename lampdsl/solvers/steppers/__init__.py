"""The compiled code that all native solvers share: members' starts, ends, outputs and events."""
