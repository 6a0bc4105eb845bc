"""The OPC UA server, for a plant's control system."""
