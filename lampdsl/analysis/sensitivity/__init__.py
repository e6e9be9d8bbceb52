"""What matters most to a measure: local elasticities, and Sobol indices over the ranges of the params."""
