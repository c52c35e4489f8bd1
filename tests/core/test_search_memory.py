"""A search is run once for a graph, and what is kept is what a fresh search would give."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dstar_core import generate
from dstar_core import primitives as ops
from dstar_core.scalar.derivatives.contest import SearchOptions, differentiate, optimise
from dstar_core.scalar.memory import recall, store
from dstar_core.scalar.memory.listing import built, listed
from dstar_core.scalar.nodes import Graph
from dstar_core.scalar.rewriter.accuracy import Reference


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv(recall.SWITCH, raising=False)
    monkeypatch.setattr(recall, "_STORE", store.Store())
    return tmp_path / "dstar" / "searches"


@pytest.fixture
def searches(monkeypatch):
    """Grows whenever a search is run, since each makes a reference for accuracy."""
    made, original = [], Reference.__init__
    monkeypatch.setattr(Reference, "__init__", lambda *args: made.append(original(*args)))
    return made


def forget():
    """As in a new process."""
    recall._STORE = store.Store()


def derived(graph=None, constant=3.0, orders=(1,), effort="normal", swap=False, **example):
    graph = graph or Graph()
    x, y = graph.variable("x"), graph.variable("y")
    outputs = [np.sin(x * y + constant * x) / y]
    options = SearchOptions(effort, {"x": 0.7, "y": 0.4, **example}, lambda share: None)
    found = differentiate(graph, outputs, [y, x] if swap else [x, y], set(orders), options)
    return found.method, listed([*found.orders, [*found.survivors], [*found.survivors.values()]])


def energy(u, k):
    stretch = np.sqrt(np.sum(u * u)) - 1.0
    return k * stretch**2 + np.where(u[0] > 0, u[1] * u[2], -0.0) + abs(u[1]) * u[0]


@pytest.mark.parametrize("target", ["python", "numpy"])
@pytest.mark.parametrize("returns", ["hessian", ("value", "gradient"), "vjp"])
def test_the_source_is_the_same_from_a_search_from_memory_and_from_disk(
    returns, target, searches, monkeypatch
):
    def source():
        inputs = {"u": np.array([0.3, 0.5, 0.9]), "k": 2.0}
        return generate(energy, wrt="u", returns=returns, inputs=inputs, target=target).source

    first, count = source(), len(searches)
    assert source() == first
    forget()
    assert source() == first
    assert len(searches) == count > 0
    monkeypatch.setenv(recall.SWITCH, "1")
    assert source() == first
    assert len(searches) == 2 * count


PROGRAM = """
import numpy as np
from dstar_core import generate
from dstar_core.scalar.rewriter.accuracy import Reference

def f(u):
    return np.sum(u * u) ** 1.5 * u[0]

original = Reference.__init__
Reference.__init__ = lambda *args: print("searching") or original(*args)
print(generate(f, wrt="u", inputs={"u": np.array([0.3, 0.5])}).source)
"""


def test_another_process_does_not_search(tmp_path):
    (script := tmp_path / "script.py").write_text(PROGRAM)
    first, second = (subprocess.check_output([sys.executable, script], text=True) for _ in "12")
    assert "searching" in first
    assert second == first.replace("searching\n", "")


@pytest.mark.parametrize(
    "change",
    [
        {"constant": math.nextafter(3.0, 4.0)},
        {"orders": (0, 1)},
        {"effort": "quick"},
        {"swap": True},
        {"x": 0.8},
    ],
)
def test_whatever_decides_the_result_is_in_the_key(change, searches):
    derived()
    searches.clear()
    derived(**change)
    assert searches


def test_another_version_searches_again(searches, monkeypatch):
    derived()
    searches.clear()
    monkeypatch.setattr(recall, "_version", lambda: "another")
    derived()
    assert searches


def test_the_version_follows_the_sources(tmp_path, monkeypatch):
    (source := tmp_path / "scalar" / "memory" / "recall.py").parent.mkdir(parents=True)
    monkeypatch.setattr(recall, "__file__", str(source))
    versions = [recall._version.__wrapped__()]
    for text in ("a = 1", "a = 2"):
        source.write_text(text)
        versions.append(recall._version.__wrapped__())
    assert versions[0] is None
    assert len(set(versions)) == 3


def test_the_rest_of_the_graph_and_of_the_example_do_not_matter(searches):
    first = derived()
    searches.clear()
    graph = Graph()
    np.cos(graph.variable("other") * 7.0)
    assert derived(graph, other=5.0) == first
    assert not searches


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: b"",
        lambda entry: entry[: len(entry) // 2],
        lambda entry: entry.replace(b'"cos"', b'"sin"'),
        lambda entry: b"\xff" + entry,
        lambda entry: b"{}",
    ],
)
def test_a_damaged_entry_is_ignored_and_replaced(damage, folder, searches):
    first = derived()
    (path,) = folder.iterdir()
    entry = path.read_bytes()
    assert json.loads(entry)
    path.write_bytes(damage(entry))
    forget()
    searches.clear()
    assert derived() == first
    assert searches
    assert path.read_bytes() == entry


def test_an_entry_under_another_name_is_ignored(folder):
    store.Store().put("a", "[1]")
    (folder / "a.json").rename(folder / "b.json")
    assert store.Store().get("b") is None


def test_without_a_folder_the_process_still_remembers(tmp_path, searches):
    (tmp_path / "dstar").write_text("a file is in the way")
    first = derived()
    searches.clear()
    assert derived() == first
    assert not searches


def test_the_switch_writes_nothing(folder, monkeypatch):
    monkeypatch.setenv(recall.SWITCH, "1")
    derived()
    assert not folder.exists()


@pytest.mark.parametrize(("limit", "value"), [("MOST_FILES", 2), ("MOST_ON_DISK", 200)])
def test_the_folder_is_bounded(limit, value, folder, monkeypatch):
    monkeypatch.setattr(store, limit, value)
    for key in "abcde":
        store.Store().put(key, "[1]")
    assert len(list(folder.iterdir())) == 2


def test_the_memory_drops_what_was_used_least_recently(tmp_path, monkeypatch):
    (tmp_path / "dstar").write_text("a file is in the way")
    monkeypatch.setattr(store, "MOST_IN_MEMORY", 6)
    kept = store.Store()
    kept.put("a", "[1]")
    kept.put("b", "[2]")
    kept.get("a")
    kept.put("c", "[3]")
    assert [kept.get(key) for key in "abc"] == ["[1]", None, "[3]"]


def test_a_listing_gives_the_very_same_nodes():
    graph = Graph()
    x = graph.variable("x")
    nodes = [graph.constant(each) for each in (math.nan, -math.inf, -0.0, 5e-324, 0.1)]
    nodes += [graph.verbatim(ops.SUBTRACT, x, x), graph.node(ops.UNSPECIFIED, (x,), ("q", 2))]
    assert built(graph, json.loads(json.dumps(listed([nodes])))) == [nodes]


def test_an_operation_that_only_shares_a_name_is_not_mistaken(folder):
    graph, own = Graph(), replace(ops.SIN, value=np.cos)
    x, y = graph.apply(own, graph.variable("x")), graph.variable("y")
    (found,) = optimise(graph, [x * y + x * x], SearchOptions("max", {}, lambda share: None))
    assert found is x * (x + y)
    assert not folder.exists()
