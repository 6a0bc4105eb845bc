"""The exception that users of the package need to catch."""

from collections.abc import Iterator
from contextlib import contextmanager

from sorter_drivers.errors import DeviceLostError, DriverError
from sorter_models.errors import ModelError


class SorterError(Exception):
    """Input, settings or surroundings that cannot be used. The message names cause and remedy."""


class PassingError(SorterError):
    """A device is absent or has failed. Trying again may succeed."""


@contextmanager
def user_errors(about: object = None) -> Iterator[None]:
    """Turn the inner packages' and the system's errors into `SorterError`. Also a decorator.

    The mathematics knows no file names, so `about` is put before its messages.
    """
    try:
        yield
    except ModelError as error:
        raise SorterError(f"{about}: {error}" if about else str(error)) from error
    except DeviceLostError as error:
        raise PassingError(str(error)) from error
    except DriverError as error:
        raise SorterError(str(error)) from error
    except FileNotFoundError as error:
        raise SorterError(f"{error.filename} does not exist; check the path") from error
    except MemoryError as error:
        raise SorterError(f"{about or 'the input'} needs more memory than there is") from error
    except BrokenPipeError:
        raise
    except OSError as error:
        where = error.filename or about
        cause = error.strerror or str(error)
        raise SorterError(f"{where}: {cause}" if where else cause) from error
