"""The reject controller, which fires the valves."""
