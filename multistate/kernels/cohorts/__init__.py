"""Cohorts through age and time: life tables and projection steps."""
