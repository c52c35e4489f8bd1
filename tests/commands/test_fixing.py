"""Which fixes `--fix` makes, and what it then reports.

Scripted checks stand in for the worker, so that each test decides what a fix does to the others.
"""

import errno
import json
import os
import tempfile
from pathlib import Path

import pytest
from samples import RIGHT, WRONG

from dstar_check.commands.check import main
from dstar_check.commands.run import Run
from dstar_check.files.sources import apply_edits, at_line
from dstar_check.results import Edit, Finding, Fix, Result
from dstar_check.worker.requests import FileReport

MARK = "# dstar: check(f, df)\n"
RISK = "it switches off `clamp`"


class Files:
    """The texts that one scripted check of a file sees."""

    def __init__(self, own, texts):
        self.own, self.texts, self.used = own, texts, {own: None}

    def has(self, word, name=None):
        return word in self.text(name)

    def text(self, name):
        file = os.path.abspath(name or self.own)
        self.used[file] = None
        return self.texts[file] if file in self.texts else Path(file).read_text("latin-1")

    def result(self, status, name="df", findings=()):
        return Result(self.own, 1, "f", name, status, findings=list(findings))

    def mending(self, word="bad", *names, to="good", name="df", risk=None):
        """Fails while one of the files has the word, with a fix that replaces it."""
        edits = [
            Edit(os.path.abspath(file), number, column, number, column + len(word), to)
            for file in names or [self.own]
            for number, line in enumerate(self.text(file).splitlines(), 1)
            if (column := line.find(word) + 1)
        ]
        if not edits:
            return self.result("pass", name)
        fix = Fix(f"Change to `{to.strip()}`", edits, not risk, risk)
        place = at_line(edits[0].file, edits[0].line)
        return self.result("fail", name, [Finding.at(place, "wrong-stage", word, fix=fix)])


class Scripted:
    def __init__(self, project, capsys):
        self.project, self.capsys, self.scripts = project, capsys, {}

    def add(self, name, text="bad\n", *checks):
        self.scripts[name] = checks or [Files.mending]
        return self.project.write(name, MARK + text)

    def check(self, run, target, texts):
        files = Files(target.file, {target.file: run.source(target.file).text, **texts})
        results = [each(files) for each in self.scripts[Path(target.file).name]]
        chosen = [each for each in results if not target.names or each.derivative in target.names]
        return FileReport(chosen, files.used)

    def run(self, *arguments):
        self.code = main(["--jobs", "1", *arguments])
        self.out, self.err = self.capsys.readouterr()
        assert not list(self.project.folder.rglob("*.tmp"))
        return self.out

    def fix(self, *arguments):
        """Each file's status with any further codes, and the edited files."""
        report = json.loads(self.run("--fix", "--format", "json", *arguments))
        outcomes = {}
        for each in report["checks"]:
            codes = [f["code"] for f in each["findings"] if f["code"] != "wrong-stage"]
            outcomes[each["file"]] = " ".join([each["status"], *codes])
        return outcomes, report["edited"]

    def read(self, name):
        return self.project.read(name).removeprefix(MARK)


@pytest.fixture
def scripted(project, monkeypatch, capsys):
    scripted = Scripted(project, capsys)
    monkeypatch.chdir(project.folder)
    monkeypatch.setattr(Run, "check", lambda run, *more: scripted.check(run, *more))
    return scripted


@pytest.fixture
def mixed(scripted):
    scripted.add("safe.py")
    scripted.add("unsafe.py", "bad\n", lambda files: files.mending(risk=RISK))
    return scripted


def test_fix_leaves_an_unsafe_fix_alone(mixed):
    out = mixed.run("--fix")
    assert (mixed.read("safe.py"), mixed.read("unsafe.py"), mixed.code) == ("good\n", "bad\n", 1)
    assert "not repaired: there is no safe repair" in out
    assert out.endswith(
        "edited safe.py\n1 passed, 1 failed; 1 unsafe fix needs `--fix --unsafe-fixes`\n"
    )


@pytest.mark.parametrize(
    ("key", "flags", "taken"),
    [
        ("false", ["--unsafe-fixes"], True),
        ("true", [], True),
        ("true", ["--no-unsafe-fixes"], False),
    ],
)
def test_the_flag_or_the_key_takes_unsafe_fixes(mixed, key, flags, taken):
    mixed.project.write("pyproject.toml", f"[tool.dstar]\nunsafe-fixes = {key}\n")
    mixed.run(*flags)
    assert mixed.run("--diff", *flags).count("+good") == 1 + taken
    assert mixed.read("safe.py") == mixed.read("unsafe.py") == "bad\n"
    assert (f"that fix is unsafe: {RISK}" in mixed.run("--fix", *flags)) == taken
    assert mixed.read("unsafe.py") == ("good\n" if taken else "bad\n")


def test_edited_files_are_listed_under_fix_only(scripted):
    scripted.add("a.py")
    assert "edited" not in json.loads(scripted.run("--format", "json"))
    assert scripted.fix("--diff") == ({"a.py": "fail"}, [])
    json.loads(scripted.run("--fix", "--format", "sarif"))
    assert scripted.err == "edited a.py\n"
    assert scripted.fix() == ({"a.py": "pass"}, [])


def test_a_failure_without_a_fix_is_said_to_be_unrepaired(scripted):
    scripted.add("a.py", "", lambda files: files.result("fail"))
    assert "not repaired" not in scripted.run()
    assert "not repaired: there is no safe repair" in scripted.run("--fix")
    assert "not repaired: no repair was found" in scripted.run("--fix", "--unsafe-fixes")


def test_a_read_only_file_does_not_stop_the_installed_command(project):
    paths = [project.write(name, WRONG) for name in ("a.py", "b.py", "c.py")]
    paths[1].chmod(0o444)
    done = project.check("--fix", "--jobs", 1)
    assert [path.read_text() for path in paths] == [RIGHT, WRONG, RIGHT]
    assert "[cannot-write]: not repaired, because b.py cannot be written: it is read" in done.stdout
    assert done.stdout.endswith("edited a.py\nedited c.py\n2 passed, 1 failed\n")
    assert done.returncode == 1


def spoil(scripted, monkeypatch, cause):
    """Adds `lib/b.py`, whose fix cannot be written."""
    coding = "# coding: latin-1\n" * ("encoding" in cause)
    path = scripted.project.write("lib/b.py", f"{coding}{MARK}bad\n")

    def script(files):
        if cause == "it changed meanwhile" and files.has("good"):
            path.write_text(f"{MARK}# a new line\nbad\n", newline="\n")
        return files.mending(to="θ" if coding else "good")

    def failing(real, number, position):
        def call(*arguments):
            if "lib" in Path(arguments[position]).parts[-2:]:
                raise OSError(number, os.strerror(number))
            return real(*arguments)

        return call

    scripted.scripts["b.py"] = [script]
    if cause == "it is read-only":
        path.chmod(0o444)
    elif cause == "its folder is read-only":
        if os.name == "nt":
            pytest.skip("Windows has no read-only folders")
        path.parent.chmod(0o555)
    elif cause == "no space left on device":
        monkeypatch.setattr(tempfile, "mkstemp", failing(tempfile.mkstemp, errno.ENOSPC, 2))
    elif cause == "operation not permitted":
        monkeypatch.setattr(os, "replace", failing(os.replace, errno.EPERM, 1))


CAUSES = [
    "it is read-only",
    "its folder is read-only",
    "it changed meanwhile",
    "no space left on device",
    "operation not permitted",
]


@pytest.mark.parametrize("cause", [*CAUSES, "its encoding, iso-8859-1, has no `θ`"])
def test_an_unwritten_file_and_its_users_still_fail(scripted, monkeypatch, cause):
    scripted.add("a.py")
    spoil(scripted, monkeypatch, cause)
    scripted.add("user.py", "", lambda f: f.result("fail" if f.has("bad", "lib/b.py") else "pass"))
    scripted.add("z.py")
    unwritten = dict.fromkeys(("lib/b.py", "user.py"), "fail cannot-write")
    assert scripted.fix() == ({"a.py": "pass", "z.py": "pass"} | unwritten, ["a.py", "z.py"])
    assert json.dumps(f"lib/b.py cannot be written: {cause}")[1:-1] in scripted.out
    assert (scripted.read("a.py"), scripted.read("z.py"), scripted.code) == ("good\n", "good\n", 1)
    assert scripted.read("lib/b.py").endswith("bad\n")


@pytest.mark.parametrize("cause", [each for each in CAUSES if "changed" not in each])
def test_a_fix_of_several_files_is_made_whole_or_not_at_all(scripted, monkeypatch, cause):
    scripted.add("a.py", "bad\n", lambda files: files.mending("bad", "a.py", "lib/b.py"))
    spoil(scripted, monkeypatch, cause)
    assert scripted.fix("a.py") == ({"a.py": "fail cannot-write"}, [])
    assert scripted.read("a.py") == scripted.read("lib/b.py") == "bad\n"


def test_an_interruption_between_two_files_undoes_the_first(scripted, monkeypatch):
    def replace(draft, target, real=os.replace):
        if Path(target).name == "b.py":
            raise KeyboardInterrupt
        real(draft, target)

    scripted.add("a.py")
    scripted.add("b.py")
    monkeypatch.setattr(os, "replace", replace)
    scripted.run("--fix")
    assert (scripted.code, scripted.read("a.py"), scripted.read("b.py")) == (130, "bad\n", "bad\n")


def test_a_changed_file_is_reported_as_it_now_is(scripted, monkeypatch):
    spoil(scripted, monkeypatch, "it changed meanwhile")
    assert "lib/b.py:3:1: error[wrong-stage]: bad\n  3 | bad\n" in scripted.run("--fix")


def test_a_helper_that_changed_after_its_check_is_not_edited_at_old_positions(scripted):
    helper = scripted.project.write("helper.py", "bad\n")

    def script(files):
        result = files.mending("bad", "helper.py")
        helper.write_text("mended by hand\n")
        return result

    scripted.add("a.py", "", script)
    assert scripted.fix() == ({"a.py": "pass"}, [])
    assert helper.read_text() == "mended by hand\n"


@pytest.mark.parametrize(
    ("before", "after", "is_kept"),
    [
        ("pass", "fail", False),
        ("pass", "inconclusive", False),
        ("pass", "error", False),
        ("inconclusive", "fail", False),
        ("inconclusive", "error", False),
        ("fail", "error", False),
        ("error", "fail", False),
        ("inconclusive", "inconclusive", True),
        ("fail", "inconclusive", True),
        ("error", "pass", True),
    ],
)
def test_a_fix_that_makes_another_check_worse_is_dropped(scripted, before, after, is_kept):
    scripted.add("a.py")
    scripted.add("b.py", "", lambda f: f.result(before if f.has("bad", "a.py") else after))
    if is_kept:
        assert scripted.fix() == ({"a.py": "pass", "b.py": after}, ["a.py"])
    else:
        assert scripted.fix() == ({"a.py": "fail", "b.py": before}, [])
        assert "was dropped; with it, `df` in b.py" in scripted.out


def test_a_fix_that_gives_another_check_a_warning_is_dropped(scripted):
    def script(files):
        warning = Finding.at(at_line(files.own), "singular-point", "0 / 0", "warning")
        return files.result("pass", findings=[warning] * files.has("good", "a.py"))

    scripted.add("a.py")
    scripted.add("b.py", "", script)
    assert "would get the warning `singular-point`" in scripted.run("--fix")
    assert scripted.read("a.py") == "bad\n"


def test_a_fix_that_adds_a_fault_to_a_failing_check_is_dropped(scripted):
    def script(files):
        return files.result("fail") if files.has("good", "a.py") else files.mending()

    scripted.add("a.py")
    scripted.add("b.py", "bad\n", script)
    assert scripted.fix() == ({"a.py": "fail", "b.py": "pass"}, ["b.py"])


@pytest.mark.parametrize("flag", ["--fix", "--diff"])
def test_a_dropped_fix_is_not_advertised(scripted, flag):
    scripted.add("a.py", "bad\n", lambda f: f.mending() if f.has("bad") else f.result("fail"))
    text = scripted.run(flag) + scripted.err
    assert "(change to `good`) was dropped; with it, the check would still not pass" in text
    assert "= fix" not in text and "+good" not in text
    assert text.endswith("\n1 failed\n")


@pytest.mark.parametrize("path", ["a.py::df", "user.py"])
def test_checks_that_the_command_did_not_name_are_protected(scripted, path):
    def other(files):
        return files.result("pass" if files.has("bad") else "fail", "other")

    scripted.add("a.py", "bad\n", Files.mending, other)
    scripted.add("user.py", "", lambda files: files.mending("bad", "a.py"))
    assert scripted.fix(path) == ({path.partition("::")[0]: "fail"}, [])
    assert "`other` in a.py would fail" in scripted.out


def test_a_dropped_fix_is_tried_again_after_another_fix(scripted):
    def script(files):
        return files.result("error") if files.has("good\nslip") else files.mending("slip", name="g")

    scripted.add("a.py", "bad\nslip\n", Files.mending, script)
    assert scripted.run("--fix").endswith("2 passed\n")
    assert scripted.read("a.py") == "good\ngood\n"


def test_fixes_in_one_file_follow_the_lines_as_they_move(scripted):
    def upper(files):
        return files.mending("slip", to="one\ntwo\nthree", name="g")

    def lowest(files):
        return files.mending("typo", name="h")

    scripted.add("a.py", "slip\nbad\ntypo\n", Files.mending, upper, lowest)
    out = scripted.run("--fix")
    assert scripted.read("a.py") == "one\ntwo\nthree\ngood\ngood\n"
    assert all(f"fixed line {each}" in out for each in ("2: slip", "5: bad", "6: typo"))


@pytest.mark.parametrize("mode", [0o644, 0o444])
def test_a_user_is_not_bent_to_fit_a_fault_in_a_shared_file(scripted, mode):
    def user(files):
        return files.mending("right") if files.has("bad", "shared.py") else files.result("pass")

    scripted.add("a.py", "right\n", user)
    scripted.add("shared.py").chmod(mode)
    assert scripted.fix()[1] == (["shared.py"] if mode == 0o644 else [])
    assert scripted.read("a.py") == "right\n"


@pytest.mark.skipif(os.name == "nt", reason="a symbolic link needs a privilege")
def test_a_file_with_two_paths_is_edited_once(scripted):
    link = scripted.add("a.py").with_name("link.py")
    link.symlink_to("a.py")
    scripted.scripts["link.py"] = [Files.mending]
    assert scripted.fix("a.py", "link.py") == ({"a.py": "pass", "link.py": "pass"}, ["a.py"])
    assert link.is_symlink() and scripted.read("a.py") == "good\n"


@pytest.mark.parametrize("order", [1, -1])
def test_an_insertion_survives_a_replacement_at_the_same_place(order):
    edits = [Edit("", 1, 1, 1, 1, "-"), Edit("", 1, 1, 1, 2, "3")]
    assert apply_edits("2 * x", edits[::order]) == "-3 * x"
