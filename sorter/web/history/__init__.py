"""What a line has done: trends, batches and alarms, in one SQLite file."""
