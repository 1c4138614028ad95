"""Dimension names, alignment by label, checks of values, and age groups."""
