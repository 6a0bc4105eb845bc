"""What lands in each bin, given the true classes of a recording."""
