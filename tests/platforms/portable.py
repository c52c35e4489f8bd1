"""What the tests of this folder share. They run on every system, and `.ci/windows` runs them
under Wine."""

import os
import subprocess
import sys

import pytest

RIGHT = """\
def f(θ):
    return θ**3


# dstar: derivative_of(f)
def df(θ):
    return 3 * θ**2
"""
WRONG = RIGHT.replace("3 * θ", "-3 * θ")
BAD_MARK = "# dstar: derivativeof(f)\n"  # reported without a check, so it is quick
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows behaves so")
_HIDDEN = ("VIRTUAL_ENV", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "PYTHONUTF8", "PYTHONIOENCODING")


def run(project, command, *arguments, **variables):
    """An installed command, with its output as bytes and Python's default encodings."""
    done = subprocess.run(
        [project.commands / command, *map(str, arguments)],
        cwd=project.folder,
        env={k: v for k, v in os.environ.items() if k not in _HIDDEN} | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=300,
    )
    assert b"Traceback" not in done.stdout + done.stderr, done.stderr.decode(errors="replace")
    return done
