"""What the tests of compiled code share."""

import os
import subprocess
import sys

import pytest

from dstar_core.backends import c
from dstar_core.backends.compiler import NoCompilerError

try:
    COMMAND = c.compiler()
except NoCompilerError:
    COMMAND = None
needs_compiler = pytest.mark.skipif(
    not COMMAND and "DSTAR_REQUIRE_COMPILERS" not in os.environ, reason="there is no C compiler"
)


def start(script, *arguments, **variables):
    """The script in a process of its own."""
    inherited = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    return subprocess.Popen(
        [sys.executable, script, *map(str, arguments)],
        env={**inherited, "OPENBLAS_NUM_THREADS": "1", **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output
