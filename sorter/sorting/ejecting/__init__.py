"""Where the nozzles are, where the belt is, and when to fire."""
