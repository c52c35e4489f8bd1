"""What the user's code raises is a finding. A bug of dstar's own is never taken for that."""

import ast
from pathlib import Path

import pytest
from checking import check_source

import dstar_check
import dstar_lsp

MODEL = """
    def f(x):
        return x**2 if x > 0 else x**3

    # dstar: derivative_of(f, inputs={"x": real()})
    def df(x):
        return 2 * x if x > 0 else 3 * x**2
"""
# Each of these encloses only the user's code, reports an internal error, or raises again.
BROAD_HANDLERS = {
    "call_user_code",
    "excusing",
    "_reporting",
    "catching",
    "check_pair",
    "_noting_faults",
    "serve",
    "run",
    "main",
    "isolated",
}


@pytest.mark.parametrize(
    "place",
    [
        "verdict.watcher.Watcher._against",  # a hook, which runs inside the user's code
        "subjects.subject.Subject._directions",
        "verdict.history._agrees",
        "verdict.comparison.schroeder_score",
    ],
)
def test_a_bug_in_the_verdict_is_an_internal_error(tmp_path, monkeypatch, place):
    bug = compile("lambda *_: misspelt", str(Path(dstar_check.__file__)), "eval")
    monkeypatch.setattr(f"dstar_check.{place}", eval(bug))
    [result] = check_source(tmp_path, MODEL)
    assert (result.status, result.findings[0].code) == ("error", "internal-error")
    assert "misspelt" in result.findings[0].message


def test_the_same_bug_in_the_derivative_is_its_own(tmp_path):
    [result] = check_source(tmp_path, MODEL.replace("3 * x**2", "misspelt"))
    assert (result.status, result.findings[0].code) == ("fail", "raises")


def is_broad(node):
    if isinstance(node, ast.ExceptHandler):
        return node.type is None or {"Exception", "BaseException"} & names_in(node.type)
    is_suppress = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "suppress"
    return is_suppress and {"Exception", "BaseException"} & names_in(node)


def names_in(node):
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def test_only_the_known_functions_catch_every_exception():
    found = {
        function.name
        for package in (dstar_check, dstar_lsp)
        for path in Path(package.__file__).parent.rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text()))
        if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef)
        if any(map(is_broad, ast.walk(function)))
    }
    assert found == BROAD_HANDLERS
