"""A search that is run only once for each question.

It runs on a copy of the expressions in a graph of their own, so that nothing outside its key can
sway it. Its answer always comes back as a listing, so a fresh one and a kept one are the same.
"""

import gc
import hashlib
import json
import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from dstar_core import primitives as ops
from dstar_core.scalar.memory.listing import Groups, Listing, built, can_list, listed
from dstar_core.scalar.memory.store import Store
from dstar_core.scalar.nodes import Graph

SWITCH = "DSTAR_NO_SEARCH_CACHE"
Answer = tuple[str, Groups]  # a label, and expressions
Search = Callable[[Graph, Groups, dict[str, float]], Answer]
_SOURCES = ("scalar", "primitives", "ir")  # the search, and the rules that it applies
_STORE = Store()


def remembered(
    search: Search, graph: Graph, given: Groups, example: Mapping[str, float], settings: str
) -> Answer:
    """What `search` answers. `settings` must spell out all else that it depends on."""
    if not can_list(given):
        return search(graph, given, dict(example))
    question = listed(given)
    names = [value for op, value, *_ in question["rows"] if op == ops.VARIABLE.name]
    point = {name: float(example[name]) for name in names if name in example}
    key = None
    if not os.environ.get(SWITCH) and (version := _version()):
        key = hashlib.sha256(json.dumps([version, settings, point, question]).encode()).hexdigest()
    if key is None or (text := _STORE.get(key)) is None:
        with _without_collection():
            text = _answer(search, question, point)
        if key:
            _STORE.put(key, text)
    label, listing = json.loads(text)
    return label, built(graph, listing)


def _answer(search: Search, question: Listing, point: dict[str, float]) -> str:
    label, found = search(own := Graph(), built(own, question), point)
    return json.dumps([label, listed(found)], separators=(",", ":"))


@contextmanager
def _without_collection() -> Iterator[None]:
    """A graph keeps all its nodes to the end, so looking for garbage among them is wasted."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@cache
def _version() -> str | None:
    """A digest of the code and of the arithmetic beneath it; None without the sources."""
    package = Path(__file__).parents[2]
    files = sorted(path for name in _SOURCES for path in (package / name).rglob("*.py"))
    has_scipy = "scipy" in sys.modules or find_spec("scipy") is not None
    arithmetic = (np.__version__, np.finfo(np.longdouble).nmant, has_scipy, platform.machine())
    digest = hashlib.sha256(repr((sys.version_info[:2], arithmetic)).encode())
    try:
        for path in files:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    except OSError:
        return None
    return digest.hexdigest() if files else None
