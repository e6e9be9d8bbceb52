"""Loop rerolling: the like terms of a large model become operations on arrays, for both printers."""
