"""What each kind of report says: its answer, its charts and tables, and its method."""
