"""Rates and life tables from panel surveys."""
