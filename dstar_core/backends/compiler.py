"""Compiling C into a cache that processes can share."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from dstar_core.errors import DstarError

PORTABLE = ("-O2", "-ftree-vectorize", "-fno-math-errno", "-fno-trapping-math")
_X86 = platform.machine().lower() in ("x86_64", "amd64")
NATIVE = ("-march=native", "-mprefer-vector-width=512") if _X86 else ("-mcpu=native",)


def find_compiler() -> list[str]:
    """The command in `CC`, or else the first of cc, gcc and clang."""
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(command[0]):
            return [found, *command[1:]]
    tried = (
        f"`{chosen[0]}`, named in CC, was not found" if chosen else "cc, gcc and clang are absent"
    )
    raise DstarError(
        f"there is no C compiler: {tried}. Install one or set CC; the code is in `source`, and "
        "the `numpy` target needs no compiler"
    )


def load_library(source: str, options: Sequence[str] = (), threaded: bool = False) -> ctypes.CDLL:
    """Built for this processor and with OpenMP, as far as the compiler allows."""
    command = [*find_compiler(), *PORTABLE, *options, "-shared", "-fPIC"]
    choices = [[*NATIVE, "-fopenmp"], ["-fopenmp"]] if threaded else []
    choices = [*choices[:1], list(NATIVE), *choices[1:], []]
    identity = repr((source, command, choices, os.stat(command[0]).st_mtime, _processor()))
    name = hashlib.sha256(identity.encode()).hexdigest()[:32] + ".so"
    folder = _cache_folder()
    if folder:
        with suppress(OSError):  # absent or damaged
            return ctypes.CDLL(str(folder / name))
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
        code, library = Path(scratch, "code.c"), Path(scratch, name)
        code.write_text(source, encoding="utf-8")
        for flags in choices:
            arguments = [*command, *flags, str(code), "-o", str(library), "-lm"]
            run = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
            if run.returncode == 0:
                # A rename is atomic, so no process sees half a library.
                return ctypes.CDLL(str(library.replace(folder / name) if folder else library))
    raise DstarError(f"`{command[0]}` could not compile the code:\n{run.stderr.strip()[-2000:]}")


def _cache_folder() -> Path | None:
    """None where it cannot be written."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dstar", "c")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


@cache
def _processor() -> str:
    """Part of the key, as machines may share a home folder."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.machine() + platform.node()
