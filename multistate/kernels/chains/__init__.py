"""Markov chains with unseen classes, and their calibration."""
