"""Exposure and risk sets of individual histories."""
