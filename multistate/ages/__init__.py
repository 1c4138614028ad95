"""Kinds of age, and wider or narrower groups."""
