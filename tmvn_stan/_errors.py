"""The package's warning and error classes."""

import os
import sys
import warnings


class AccuracyWarning(UserWarning):
    """A result may be wrong or less accurate than asked. The message says what to do."""


class EmptyRegionError(ValueError):
    """The constraints leave no volume."""


class NotApplicableError(ValueError):
    """A method cannot take this kind of problem."""


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the caller's own line."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
