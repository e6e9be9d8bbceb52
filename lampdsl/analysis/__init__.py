"""Questions about a model that a single run does not answer."""
