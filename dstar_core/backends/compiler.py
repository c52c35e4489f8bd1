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
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from dstar_core.errors import DstarError

IS_WINDOWS = sys.platform == "win32"
SUFFIX = ".dll" if IS_WINDOWS else ".so"
_IN_USE = 600  # seconds for which a scratch folder is taken to be another process's


class NoCompilerError(DstarError):
    """None was found for the language."""


def find_compiler(language: str, variable: str, usual: Sequence[str]) -> list[str]:
    """The command in this environment variable, or else the first of the usual ones."""
    chosen = _words(variable)
    chosen = [] if chosen and _is_microsofts(chosen[0]) else chosen  # conda sets CC=cl.exe
    for command in [chosen] if chosen else [[each] for each in usual]:
        if (found := _program(command[0])) and (chosen or not _is_microsofts(found)):
            return [os.path.abspath(found), *command[1:]]
    if language == "C" and not chosen and importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    tried = f"`{chosen[0]}`, named in {variable}," if chosen else " or ".join(usual)
    raise NoCompilerError(
        f"there is no {language} compiler: {tried} was not found. Install one or set {variable}; "
        "the code is in `source`, and the `numpy` target needs no compiler"
    )


def _words(variable: str) -> list[str]:
    """A path alone needs no quotes, and on Windows a backslash escapes nothing."""
    text = os.environ.get(variable, "").strip()
    if _program(text):
        return [text]
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if IS_WINDOWS:
        words.escape, words.quotes = "", '"'
    try:
        return list(words)
    except ValueError as error:
        raise DstarError(f"cannot read {variable}={text}: {str(error).lower()}") from None


def _program(name: str) -> str | None:
    name = os.path.expanduser(name)
    return shutil.which(name) or (shutil.which(f"{name}.exe") if IS_WINDOWS else None)


@cache
def _is_microsofts(compiler: str) -> bool:
    """MSVC, or a Clang that stands in for it. Neither takes the options of GCC that are used."""
    name = Path(compiler).stem.lower()
    if IS_WINDOWS and name == "clang":
        with suppress(OSError):
            return b"msvc" in subprocess.run([compiler, "-dumpmachine"], capture_output=True).stdout
    return IS_WINDOWS and name in ("cl", "clang-cl")


def build(
    file: str, source: str, commands: Sequence[Sequence[str]], libraries: Sequence[str] = ()
) -> ctypes.CDLL:
    """The library that the first command to succeed makes of the source, under this file name."""
    compiler = commands[0][0]
    identity = repr((source, commands, os.stat(compiler).st_mtime, processor()))
    name = hashlib.sha256(identity.encode()).hexdigest()[:32] + SUFFIX
    folder = cache_folder(Path(file).suffix[1:])
    if folder:
        with suppress(OSError):  # absent or damaged
            return ctypes.CDLL(str(folder / name))
    with scratch_folder(folder) as scratch:
        library = compile_in(scratch, file, source, commands, libraries)
        if folder:
            # A rename is atomic, so no process sees half a library. Windows refuses it where
            # another process has just built and loaded the same one.
            with suppress(PermissionError):
                library = library.replace(folder / name)
        return ctypes.CDLL(str(library))


@contextmanager
def scratch_folder(parent: Path | None) -> Iterator[Path]:
    """For a library that is to be loaded.

    Windows cannot delete one while it is loaded, so those of earlier processes are cleared here.
    """
    for each in parent.glob("scratch-*") if parent else ():
        with suppress(OSError):
            if time.time() - each.stat().st_mtime > _IN_USE:
                shutil.rmtree(each)
    with tempfile.TemporaryDirectory("", "scratch-", parent, ignore_cleanup_errors=True) as name:
        yield Path(name)


def compile_in(
    folder: Path,
    file: str,
    source: str,
    commands: Sequence[Sequence[str]],
    libraries: Sequence[str],
) -> Path:
    """The library that the first command to succeed makes."""
    code, library = folder / file, folder / f"library{SUFFIX}"
    code.write_text(source, encoding="utf-8")
    # MinGW cannot open a path with letters outside the system's code page, so it gets bare names.
    place, names = (folder, (file, library.name)) if IS_WINDOWS else (None, (code, library))
    for command in commands:
        arguments = [*command, str(names[0]), "-o", str(names[1]), *libraries]
        run = subprocess.run(arguments, cwd=place, capture_output=True, text=True, errors="replace")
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
