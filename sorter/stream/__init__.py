"""Moving lines: the acquisition process, the ring and the sorting loop."""
