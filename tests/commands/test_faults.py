"""Code that misbehaves spoils only its own check, and files are rewritten whole or not at all."""

import json
import os
import select
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from samples import RIGHT, UNMARKED, WRONG, start

from dstar_check.worker.process import Worker
from dstar_check.worker.requests import check_file

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.skipif(sys.platform != "linux", reason="signals and limits of Linux"),
]

TEMPLATE = """\
import ctypes, os, sys, time


def trouble():
    {statement}
    return 3


K = {at_load}


def f(x):
    return x**3


# dstar: derivative_of(f)
def df(x):
    return K * {in_call} * x**2
"""
PLACES = {
    "load": {"at_load": "trouble()", "in_call": "1"},
    "call": {"at_load": "1", "in_call": "trouble()"},
}
FAULTS = {
    "hang": ("while True: time.sleep(0.1)", "time limit"),
    "segfault": ("ctypes.string_at(0)", "SIGSEGV"),
    "memory": ("bytearray(2**31)", "memory"),
    "exit": ("sys.exit(0)", "exit"),
    "hard_exit": ("os._exit(0)", "status 0"),
    "interrupt": ("raise KeyboardInterrupt", "KeyboardInterrupt"),
    "input": ("input('name? ')", "EOFError"),
    "import": ("import absent_module", "absent_module"),
}
PRINTING = """print('{"event": "done"}'); os.write(1, b'\\xff{'); os.write(2, b'noise')"""


@pytest.fixture(scope="module")
def checks(shared_project):
    statements = {name: statement for name, (statement, _) in FAULTS.items()} | {"print": PRINTING}
    for name, statement in statements.items():
        for place, parts in PLACES.items():
            shared_project.write(
                f"{name}_{place}.py", TEMPLATE.format(statement=statement, **parts)
            )
    shared_project.write("right.py", RIGHT)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSTAR_MEMORY_MB", "1000")
        done = shared_project.check("--format", "json", "--timeout", 4, "--jobs", 3)
    assert done.stderr == ""
    found = json.loads(done.stdout)["checks"]
    assert len(found) == len(statements) * len(PLACES) + 1
    return {each["file"]: each for each in found}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_an_error_with_its_cause_and_line(checks, fault, place):
    check = checks[f"{fault}_{place}.py"]
    finding = check["findings"][0]
    assert (check["status"], finding["file"], finding["line"]) == ("error", check["file"], 5)
    assert FAULTS[fault][1].lower() in finding["message"].lower()


@pytest.mark.parametrize("name", ["right", "print_load", "print_call"])
def test_the_other_files_pass(checks, name):
    assert checks[f"{name}.py"]["status"] == "pass"


@pytest.mark.parametrize("stop", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_stopping_leaves_no_process_and_no_changed_file(project, stop):
    """The worker and its child hold a pipe, which closes when both have ended."""
    os.mkfifo(project.folder / "pipe")
    pipe = os.open(project.folder / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    statement = "p = os.open('pipe', os.O_WRONLY); os.fork() and os.write(p, b'.'); time.sleep(90)"
    project.write("a.py", WRONG)
    project.write("b.py", TEMPLATE.format(statement=statement, **PLACES["call"]))
    with start(
        project,
        *("--fix", "--jobs", "1", "--report", "page.html"),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert select.select([pipe], [], [], 60)[0] and os.read(pipe, 1) == b"."
        process.send_signal(stop)
        errors = process.communicate(timeout=60)[1]
    assert select.select([pipe], [], [], 60)[0] and os.read(pipe, 1) == b""
    os.close(pipe)
    if stop == signal.SIGINT:
        assert (process.returncode, errors) == (130, b"interrupted\n")
    assert sorted(os.listdir(project.folder)) == ["a.py", "b.py", "pipe"]
    assert project.read("a.py") == WRONG


MANNERS = {
    "with bom é.py": ("# café\n", "utf-8-sig", "\r\n", 0o755),
    "latin.py": ("# coding: latin-1\n# café\n", "latin-1", "\n", 0o640),
}


def saved(name, text):
    heading, encoding, end, _ = MANNERS[name]
    return (heading + text).replace("\n", end).encode(encoding)


def save(project, name, text):
    path = project.folder / name
    path.write_bytes(saved(name, text))
    path.chmod(MANNERS[name][-1])
    return path


def test_fix_keeps_how_files_were_saved(project):
    paths = [save(project, name, WRONG) for name in MANNERS]
    assert project.check("--fix", "--jobs", 1).returncode == 0
    for path in paths:
        assert path.read_bytes() == saved(path.name, RIGHT)
        assert path.stat().st_mode & 0o777 == MANNERS[path.name][-1]


@pytest.mark.parametrize("name", MANNERS)
def test_write_keeps_how_a_file_was_saved(project, name):
    path = save(project, name, "def f(x):\n    return x**3\n")
    assert project.generate(f"{name}::f", "--write").returncode == 0
    _, encoding, end, mode = MANNERS[name]
    text = path.read_bytes().decode(encoding).replace(end, "\n")
    assert "derivative_of(f" in text
    assert "# café\n" in text
    assert path.read_bytes() == text.replace("\n", end).encode(encoding)
    assert path.stat().st_mode & 0o777 == mode


@pytest.mark.parametrize(
    ("command", "code", "stream"),
    [
        ("dstar-check --fix model.py", 1, "stdout"),
        ("dstar-generate --write model.py::f", 2, "stderr"),
    ],
)
def test_a_file_that_changed_meanwhile_is_refused(project, command, code, stream):
    editing = "def edit():\n    with open(__file__, 'a') as s:\n        return s.write('##\\n')\n"
    text = editing + "K = edit()\n" + WRONG.replace("x**3", "x**K")
    project.write("model.py", text)
    done = project.run(*command.split())
    assert done.returncode == code
    assert "changed meanwhile" in getattr(done, stream)
    assert project.read("model.py").replace("\n##", "") == text
    assert os.listdir(project.folder) == ["model.py"]


def test_check_fails_where_written_code_is_missing_or_stale(project):
    def state():
        before = project.read("model.py")
        done = project.generate("model.py::f", "--check")
        assert project.read("model.py") == before
        return done.returncode, done.stdout.partition(" is ")[2].partition(";")[0].strip()

    project.write("model.py", UNMARKED)
    assert state() == (1, "missing")
    project.generate("model.py::f", "--write")
    assert state() == (0, "up to date")
    project.write("model.py", project.read("model.py").replace("x**3", "x**4"))
    assert state() == (1, "out of date")


def test_a_job_that_breaks_down_is_an_error(project):
    project.write("right.py", RIGHT)
    project.write("hooks.py", "import sys\n# dstar: setup\ndel sys.meta_path[0]\n" + RIGHT)
    done = project.check()
    assert done.returncode == 2
    assert "hooks.py:1:1: error[crash]: dstar stopped at ValueError" in done.stdout


def test_cancelling_does_not_leave_a_library_half_imported(project, monkeypatch):
    library = """
        import pathlib, sys, time

        if hasattr(sys, "library_began"):
            raise ImportError("it can be imported only once")
        sys.library_began = pathlib.Path(__file__).with_name("began").touch()
        for _ in range(20):
            time.sleep(0.01)
    """
    began = project.write("site-packages/once.py", library).with_name("began")
    monkeypatch.setenv("PYTHONPATH", str(began.parent))
    file = str(project.write("model.py", "# dstar: setup\nimport once\n" + RIGHT))
    worker = Worker(sys.executable)
    try:
        with ThreadPoolExecutor() as pool:
            first = pool.submit(check_file, worker, file, {}, {})
            while not (began.exists() or first.done()):
                time.sleep(0.005)
            worker.cancel()
        assert [each.status for each in check_file(worker, file, {}, {}).results] == ["pass"]
    finally:
        worker.close()
