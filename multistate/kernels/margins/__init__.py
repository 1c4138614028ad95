"""Contingency tables, and fitting them to margins."""
