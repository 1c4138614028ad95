"""Flows from people counted by birthplace at two dates."""
