"""How fast people leave, and where they go."""
