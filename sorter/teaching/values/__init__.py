"""Teaching, scoring and correcting values, and moving a model to another instrument."""
