"""From an exception to a result that says whose fault it is."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dstar_check.codes import Code
from dstar_check.loader.faults import is_own_fault
from dstar_check.results import Result, code_of
from dstar_check.subjects.marks import suggestion
from dstar_check.subjects.user_code import UserCodeError
from dstar_core.errors import DstarError, Span
from dstar_core.source.text import describe, is_users_file, line_span, raised_at


def result_of(error: BaseException, span: Span, loading: bool) -> Result:
    """`span` is the place for an error that has none of its own."""
    error = error.cause if isinstance(error, UserCodeError) else error
    if isinstance(error, DstarError):
        code = Code.CANNOT_LOAD if loading else code_of(error, Code.INTERNAL_ERROR)
        return Result.error(error.span or span, code, error.message)
    place = raised_at(error) or span
    if isinstance(error, SystemExit):
        return Result.error(place, Code.CRASH, f"the code calls `sys.exit({error.code!r})`")
    if isinstance(error, MemoryError):
        return Result.error(place, Code.CRASH, "the code ran out of memory")
    is_own = is_own_fault(error)
    if (
        isinstance(error, SyntaxError)
        and not is_own
        and is_users_file(error.filename or "<string>")
    ):
        place = line_span(str(error.filename), error.lineno or 1)
        return Result.error(place, Code.CANNOT_LOAD, f"{type(error).__name__}: {error.msg}")
    if loading and not is_own:
        message = f"importing the file raises {describe(error)}{suggestion(error)}"
        return Result.error(place, Code.CANNOT_LOAD, message)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    message = (
        f"dstar stopped at {describe(error)} ({Path(frame.filename).name}, line {frame.lineno})"
    )
    return Result.error(span if is_own else place, Code.INTERNAL_ERROR, message)


@contextmanager
def catching(report: Callable[[Result], None], span: Span, loading: bool = False) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        report(result_of(error, span, loading))
