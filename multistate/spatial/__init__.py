"""Spatial structure and indirect estimation."""
