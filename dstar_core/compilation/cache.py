"""Verified libraries on disk.

Each is one zip file, which is put in place by a rename and has a checksum for every member. So no
process reads half of one, and a damaged one is noticed before any of it runs.
"""

import ctypes
import functools
import hashlib
import io
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from dstar_core.backends.compiler import SUFFIX, cache_folder, processor, scratch_folder
from dstar_core.compilation import axes
from dstar_core.compilation.calls import Call, Task
from dstar_core.compilation.captures import Captures
from dstar_core.compilation.manifests import Manifest
from dstar_core.compilation.variants import Variant, sizes_for

KIND = "compiled"
MOST_KEPT = 2000  # files; beyond that, those that were used longest ago go
_DAMAGE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


@functools.cache
def _own_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for file in sorted(each for each in package.rglob("*") if each.suffix in (".py", ".h")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def loaded(library: bytes) -> ctypes.CDLL:
    """From a private copy, which no other process can change or remove."""
    with scratch_folder(cache_folder(KIND)) as folder:
        file = folder / (hashlib.sha256(library).hexdigest()[:32] + SUFFIX)
        file.write_bytes(library)
        return ctypes.CDLL(str(file))


class Shelf:
    """The variants of one task, for one form of call and one state of all that it reaches."""

    def __init__(self, task: Task, call: Call, captures: Captures) -> None:
        options = task.wrt, task.kinds, task.sparse, task.projected
        machine = processor(), sys.version, np.__version__, os.environ.get("CC")
        identity = repr((options, call.form, captures.digest, _own_digest(), machine))
        self._key = hashlib.sha256(identity.encode()).hexdigest()[:32]
        self._folder = cache_folder(KIND) if captures.is_lasting else None

    def variants(self, call: Call, captures: Captures) -> Iterator[Variant]:
        """Those whose sizes fit the call."""
        shapes, is_large = axes.shapes_of(call, captures), axes.is_large(call, captures)
        for file in sorted(self._folder.glob(f"{self._key}-*.zip")) if self._folder else ():
            try:
                with zipfile.ZipFile(file) as archive:
                    manifest = Manifest.loaded(archive.read("manifest.json").decode())
                    if archive.read("key") != self._key.encode():
                        continue
                    if sizes_for(manifest, shapes, is_large) is None:
                        continue
                    labels = {m.label for entry in manifest.entries.values() for m in entry.arrays}
                    tables = {
                        label: np.load(io.BytesIO(archive.read(label)), allow_pickle=False)
                        for label in labels
                        if label.startswith("table ")
                    }
                    variant = Variant(manifest, tables, loaded(archive.read("library")), {})
            except _DAMAGE:
                continue
            with suppress(OSError):
                file.touch()
            yield variant

    def store(self, variant: Variant, library: bytes) -> None:
        if self._folder is None:
            return
        text = variant.manifest.dumped()
        name = f"{self._key}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.zip"
        with suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            with zipfile.ZipFile(Path(scratch, name), "w") as archive:
                archive.writestr("key", self._key)
                archive.writestr("manifest.json", text)
                archive.writestr("library", library)
                for label, table in variant.tables.items():
                    with archive.open(label, "w", force_zip64=True) as member:
                        np.save(member, table)
            Path(scratch, name).replace(self._folder / name)
            files = sorted(self._folder.glob("*.zip"), key=lambda each: each.stat().st_mtime)
            for each in files[:-MOST_KEPT]:
                each.unlink()
