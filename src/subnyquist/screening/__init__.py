"""Spoilt frames, found from each pixel's own counts before any method solves it."""
