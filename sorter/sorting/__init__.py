"""From a line to pulses, with no input or output. `line_path` is the place to start."""
