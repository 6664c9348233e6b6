"""The errors that simq raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class SimqError(ValueError):
    """Base of every refusal; the command line prints it and exits with status 2."""


class InputError(SimqError):
    """A file, parameter or argument is malformed or past a stated limit."""


class UnstableError(SimqError):
    """The queue or the orbit grows without bound, so there is no steady state."""


class UnsupportedError(SimqError):
    """No method covers the model, it is too large, or a method missed its tolerance."""


class CallError(InputError, TypeError):
    """Parameters are missing, unknown or unnamed: a TypeError too, as Python callers expect."""


class SimqWarning(UserWarning):
    """Input was repaired or deserves a second look."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Prefix the message of an InputError with the file or key in which it arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from None
