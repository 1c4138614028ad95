"""Counts, rates and probabilities, and the ways between them."""
