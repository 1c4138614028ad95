"""Smooth curves by age."""
