"""Reading `# dstar:` comments."""

import ast

import pytest

from dstar_core.comments import may_carry_marks, read_comments

DEF = "def f(x):\n    return x\n"


def read(text):
    return read_comments(text, "model.py")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_long_mark_finds_its_definition_past_decorators(newline):
    text = f"# dstar: derivative_of(g,\n#    wrt=')')\n# prose\n@wrap(\n    1)\n\n{DEF}"
    (mark,) = read(text.replace("\n", newline)).marks
    assert ast.unparse(mark.call) == "derivative_of(g, wrt=')')"
    assert (mark.name, mark.span.line, mark.definition_line) == ("derivative_of", 1, 7)


def test_marks_stack_and_check_stands_alone():
    text = f"# dstar: differentiable\n#dstar:derivative_of(g)\n{DEF}# dstar: check(f, g)"
    found = [(mark.name, mark.definition_line) for mark in read(text).marks]
    assert found == [("differentiable", 3), ("derivative_of", 3), ("check", None)]


def test_strings_and_prose_hold_no_marks():
    found = read(f'"""\n# dstar: check(f, g)\n"""\n# write # dstar: check(f, g)\n{DEF}')
    assert found.marks == found.errors == []


@pytest.mark.parametrize(
    ("comment", "claim"),
    [
        ("dstar: d(a)/d(u)", ("a", "u")),
        ("dstar: d2(a) / d(u) d(v)", ("a", "u", "v")),
        ("noqa  # dstar: d(self.a)/d(x[0])  # why", ("self.a", "x[0]")),
    ],
)
def test_claims_pair_a_line_with_a_stage(comment, claim):
    assert read(f"b = 1  # {comment}\n").claims == {1: claim}


def test_an_ignore_covers_its_line_or_the_next_code():
    text = f"a = 1  # dstar: ignore[one, two]\n# dstar: ignore\n@wrap\n{DEF}"
    assert read(text).ignores == {1: {"one", "two"}, 4: set()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# dstar: derivativ_of(g)\n{DEF}", "did you mean `derivative_of`"),
        (f"# dstar: derivative_of(g\n{DEF}", "not valid Python"),
        (f"# dstar: derivative_of(g) + 1\n{DEF}", "one call"),
        (f"# dstar: derivative_of(g)(1)\n{DEF}", "one call"),
        (f"# dstar:\n{DEF}", "unknown mark"),
        ("# dstar: derivative_of(g)\nf = 1\n", "above a `def`"),
        ("# dstar: derivative_of(g)", "above a `def`"),
        (f"a = 1  # dstar: differentiable()\n{DEF}", "own line"),
    ],
)
def test_a_malformed_mark_is_an_error_at_its_line(text, message):
    found = read(text)
    (error,) = found.errors
    assert message in error.message
    assert (error.span.line, found.marks) == (1, [])


def test_columns_count_characters():
    (error,) = read("é = 'ü'  # dstar: what\n").errors
    assert (error.span.column, error.span.end_column) == (10, 23)


def test_files_without_marks_are_spared():
    assert may_carry_marks("from dstar_core import derivative_of")
    assert may_carry_marks("# dstar: check(f, g)")
    assert not may_carry_marks("def derivative_of(f): ...")
