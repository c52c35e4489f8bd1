"""The tests of a file, and the command that would run its functions with real arguments."""

import linecache
import re
from pathlib import Path

from dstar_check.files.shell import command_line
from dstar_check.files.sources import shown
from dstar_core.source.text import is_users_file

_LEVELS = 4  # folders above a file, in which its tests are sought


def tests_of(file: str) -> list[Path]:
    """Those that are named after it, beside it or in a folder of tests within its project."""
    path, found = Path(file), []
    stem = path.stem.strip("_")
    for depth, folder in enumerate(path.parents[:_LEVELS]):
        places = [folder / "tests", folder / "test", *([] if depth else [folder])]
        found += [p / name for p in places for name in (f"test_{stem}.py", f"{stem}_test.py")]
        is_inner = (folder / "__init__.py").is_file() or folder.name == "src"
        if not is_inner:
            break
    return [each for each in found if each.is_file()]


def command_for(file: str) -> str:
    if not is_users_file(file):
        parts = Path(file).with_suffix("").parts
        folders = [i for i, each in enumerate(parts) if each.endswith("-packages")]
        include = f"--include {parts[folders[-1] + 1]} " if folders else ""
        return f"dstar-run {include}YOUR_SCRIPT.py"
    tests = [Path(file)] if Path(file).name.startswith("test_") else tests_of(file)
    text = "".join(linecache.getlines(file))
    if not tests or re.search(r"^if __name__", text, re.MULTILINE):
        # A script has a main guard, or a call at its top that is no decorator or definition.
        acts = re.search(r"^(if __name__|for |(\w+ = )?[\w.]+\(.*)", text, re.MULTILINE)
        is_script = acts and file.endswith(".py")
        return f"dstar-run {command_line(shown(file)) if is_script else 'YOUR_SCRIPT.py'}"
    return f"dstar-run -m pytest {command_line(shown(str(tests[0])))}"
