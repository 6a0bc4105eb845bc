"""The live page, the metrics and the object log."""
