"""Changing a line while it runs. Commands come in at `server.py`, and go to `desk.py`."""
