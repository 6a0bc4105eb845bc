"""The exceptions that this package raises for bad input and failing devices."""


class DriverError(Exception):
    """A file or device that cannot be used. The message is meant for the user."""


class DeviceLostError(DriverError):
    """A device is absent or has stopped working. Trying again later may succeed."""
