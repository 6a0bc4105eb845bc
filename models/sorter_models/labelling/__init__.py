"""The pass over a line: from raw counts to each pixel's label."""
