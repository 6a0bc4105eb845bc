"""From a line to pulses, with no input or output."""
