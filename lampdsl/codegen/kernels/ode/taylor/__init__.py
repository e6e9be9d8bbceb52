"""The functions of a small model that make up the Taylor method; `steppers.taylor` calls them."""
