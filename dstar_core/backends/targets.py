"""The table of targets. The commands read it too, so it loads neither NumPy nor any backend."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dstar_core.backends.backend import Backend


@dataclass(frozen=True)
class Target:
    module: str  # of this package, which defines `BACKEND`
    language: str = "Python"
    suffix: str = ".py"

    @property
    def backend(self) -> "Backend":
        backend: Backend = import_module(f"{__package__}.{self.module}").BACKEND
        return backend

    @property
    def is_python(self) -> bool:
        return self.suffix == ".py"


TARGETS = {
    "python": Target("python"),
    "numpy": Target("batched"),
    "c": Target("c", "C", ".c"),
    "rust": Target("rust", "Rust", ".rs"),
    "staged": Target("python"),  # always whole-array code
}
