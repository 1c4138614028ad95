"""Projection of flows and of populations."""
