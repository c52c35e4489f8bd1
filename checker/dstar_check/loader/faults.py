"""Telling a failure of dstar's own from one of the code that it runs."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dstar_check.loader.exports import no_such_attribute
from dstar_core.errors import DstarError
from dstar_core.source.definitions import FOLLOWED
from dstar_core.source.text import is_users_file

_PACKAGE = Path(__file__).parents[1]
# The user's code reaches these only through an import. It may well misuse the rest of dstar.
_PARTS = "loader", "discovery", "worker", "subjects/marks.py", "subjects/guesses.py"
_MACHINERY = tuple(str(_PACKAGE / each) for each in _PARTS)


def is_own_fault(error: BaseException) -> bool:
    """Whether dstar's machinery is nearer to the exception than any code of the user's."""
    if isinstance(error, DstarError | SystemExit | MemoryError):
        return False
    codes = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)]
    if codes and codes[-1] is no_such_attribute.__code__:
        return False
    for code in reversed(codes):
        if code.co_filename.startswith(_MACHINERY):
            return True
        # A top level is that of a comment mark, or of an installed module that is imported.
        is_checked = is_users_file(code.co_filename) or code.co_filename in FOLLOWED
        if is_checked or code.co_name == "<module>":
            return False
    return True


@contextmanager
def excusing() -> Iterator[None]:
    """Suppress what the user's code raises in loading, but no failure of dstar's own."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if is_own_fault(error):
            raise
