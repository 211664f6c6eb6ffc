"""The package's warning and error classes."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class AccuracyWarning(UserWarning):
    """A result may be wrong or less accurate than asked. The message says what to do."""


class EmptyRegionError(ValueError):
    """The constraints leave no volume."""


class NotApplicableError(ValueError):
    """A method cannot take this kind of problem."""


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the caller's own line."""
    messages = _collected.get()
    if messages is not None:
        messages.append(message)
        return
    _issue(message, AccuracyWarning)


def inform(message: str) -> None:
    """Of something that the user asked for, and that casts no doubt on a result."""
    _issue(message, UserWarning)


def _issue(message: str, category: type[Warning]) -> None:
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather this thread's accuracy warnings instead of issuing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextlib.contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Gather this thread's accuracy warnings, and issue them at the end."""
    with collecting_warnings() as messages:
        yield messages
    for message in messages:
        warn(message)
