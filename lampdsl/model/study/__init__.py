"""What a file says about its model: its claims and figures. None of it changes a run."""
