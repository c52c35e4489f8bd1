"""Writing the page of `--report`."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from dstar_check.commands.run import Run
from dstar_check.results import Result
from dstar_core.errors import DstarError


def write_page(path: str, results: list[Result], run: Run) -> None:
    """All or nothing, through a link to its target."""
    from dstar_check.reports.html import render_page

    data = render_page(results, run.get_text).encode(errors="backslashreplace")
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".dstar-{os.getpid()}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as stream:
                stream.write(data)
            with suppress(FileNotFoundError):
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DstarError(f"cannot write {path}: {error.strerror}") from None
