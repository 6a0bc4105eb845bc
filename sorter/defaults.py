"""Defaults that both the commands and the functions show. Importing this costs nothing."""

WINDOW_LINES = 15
WINNING_SHARE = 0.6
MIN_PIXELS = 5
MAX_OBJECT_LINES = 4096
SIMULATED_LINES = 800
ADDRESS = "tcp://127.0.0.1:5555"
LINE_RATE = 670  # a Specim FX17 at its fastest
NOVELTY_LIMITS = (0.3, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3, 5)  # that reports try
LOOK_LINES = 80  # between two looks at the light
