"""A model's own functions for jumps, as nodes. Only a miss of the cache imports them."""
