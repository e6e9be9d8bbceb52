"""How equilibria and attractors change with one param or two."""
