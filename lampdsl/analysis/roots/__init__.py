"""Finding where all the rates vanish. Nothing here knows of stability."""
