"""Compilers, and a cache of their libraries that processes can share."""

import ctypes
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from dstar_core.errors import DstarError


class NoCompilerError(DstarError):
    """None was found for the language."""


def find_compiler(language: str, variable: str, usual: Sequence[str]) -> list[str]:
    """The command in this environment variable, or else the first of the usual ones."""
    chosen = shlex.split(os.environ.get(variable, ""))
    for command in [chosen] if chosen else [[each] for each in usual]:
        if found := shutil.which(os.path.expanduser(command[0])):
            return [found, *command[1:]]
    if language == "C" and not chosen and importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    tried = f"`{chosen[0]}`, named in {variable}," if chosen else " or ".join(usual)
    raise NoCompilerError(
        f"there is no {language} compiler: {tried} was not found. Install one or set {variable}; "
        "the code is in `source`, and the `numpy` target needs no compiler"
    )


def build(
    file: str, source: str, commands: Sequence[Sequence[str]], libraries: Sequence[str] = ()
) -> ctypes.CDLL:
    """The library that the first command to succeed makes of the source, under this file name."""
    compiler = commands[0][0]
    identity = repr((source, commands, os.stat(compiler).st_mtime, processor()))
    name = hashlib.sha256(identity.encode()).hexdigest()[:32] + ".so"
    folder = cache_folder(Path(file).suffix[1:])
    if folder:
        with suppress(OSError):  # absent or damaged
            return ctypes.CDLL(str(folder / name))
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
        library = compile_in(Path(scratch), file, source, commands, libraries)
        # A rename is atomic, so no process sees half a library.
        return ctypes.CDLL(str(library.replace(folder / name) if folder else library))


def compile_in(
    folder: Path,
    file: str,
    source: str,
    commands: Sequence[Sequence[str]],
    libraries: Sequence[str],
) -> Path:
    """The library that the first command to succeed makes."""
    code, library = folder / file, folder / "library.so"
    code.write_text(source, encoding="utf-8")
    for command in commands:
        arguments = [*command, str(code), "-o", str(library), *libraries]
        run = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
        if run.returncode == 0 and ("-fopenmp" not in command or _loads(library)):
            return library
    compiler = commands[0][0]
    raise DstarError(f"`{compiler}` could not compile the code:\n{run.stderr.strip()[-2000:]}")


def _loads(library: Path) -> bool:
    """Zig, among others, compiles OpenMP's directives but brings no library that runs them."""
    try:
        ctypes.CDLL(str(library))
    except OSError:
        return False
    return True


def cache_folder(kind: str) -> Path | None:
    """None where it cannot be written."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dstar", kind)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


@cache
def processor() -> str:
    """Part of the key, as machines may share a home folder."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.machine() + platform.node()
