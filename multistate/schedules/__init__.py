"""Model migration schedules."""
