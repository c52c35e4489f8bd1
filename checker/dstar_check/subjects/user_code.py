"""Calling the user's code, so that its exceptions are told apart from dstar's own.

A check runs that code at odd points and with trial edits, where it may raise anything. Callers
catch `UserCodeError` or `NoResultError` and never `Exception`, so a bug in dstar is reported.
"""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_PACKAGE = str(Path(__file__).parents[1])
# Our hooks run inside the user's code. They pass on its errors of arithmetic, type and shape, but
# no value of the user's makes a sound hook raise one of these.
_BUGS = (NameError, AttributeError, AssertionError)


class NoResultError(Exception):
    """A run of the user's code gave nothing that can be compared."""


class UserCodeError(NoResultError):
    """The user's code raised `cause`."""

    def __init__(self, cause: Exception) -> None:
        super().__init__(cause)
        self.cause = cause


class UserMemoryError(UserCodeError, MemoryError):
    """It ran out of memory. That ends a verdict, but only rules out a trial edit."""


def call_user_code(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Call the user's function, or one that does nothing but call it or read its objects."""
    try:
        return function(*args, **kwargs)
    except MemoryError as error:
        raise UserMemoryError(error) from error
    except Exception as error:
        if isinstance(error, _BUGS) and _was_raised_by_dstar(error):
            raise
        raise UserCodeError(error) from error


def _was_raised_by_dstar(error: Exception) -> bool:
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    file = frame.f_code.co_filename
    return file.startswith(_PACKAGE) and file != __file__
