"""The pairs without a mark that the user has asked to have checked. No others are ever run."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from dstar_check.results import Result

Names = tuple[str, str]  # of a function and its derivative


@dataclass
class Asked:
    """By file. A request lasts until its file is closed."""

    _pairs: dict[str, set[Names]] = field(default_factory=dict)
    _searched: set[str] = field(default_factory=set)  # the files whose next check finds all pairs

    def __contains__(self, path: str) -> bool:
        return path in self._searched or bool(self._pairs.get(path))

    def add(self, path: str, pairs: Iterable[Names]) -> None:
        self._pairs.setdefault(path, set()).update(pairs)

    def search(self, path: str) -> None:
        self._searched.add(path)

    def has(self, path: str, derivative: str) -> bool:
        return any(derivative == each for _, each in self._pairs.get(path, ()))

    def options(self, path: str) -> dict[str, object]:
        """For the worker's check of the file."""
        pairs = [] if path in self._searched else sorted(self._pairs.get(path, ()))
        return {"discover": True, "asked": pairs} if path in self else {}

    def learn(self, path: str, results: list[Result]) -> None:
        """After a search, only the pairs that it found are checked again."""
        if path in self._searched:
            self._searched.remove(path)
            found = (each.discovery for each in results if each.discovery)
            self.add(path, ((each.function, each.derivative) for each in found))

    def forget(self, path: str) -> None:
        self._pairs.pop(path, None)
        self._searched.discard(path)
