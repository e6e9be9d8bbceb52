"""A model's equations as its author wrote them: `sheet` lays them out; `latex` and `mathml` print them."""
