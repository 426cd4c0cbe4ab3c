"""The config's sections, and the types and ranges of their values."""
