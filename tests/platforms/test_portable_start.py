"""Ctrl-C while a command is still loading."""

import sys
from pathlib import Path

import pytest
from portable import run

# Python runs this first. It sends Ctrl-C to its own process as the chosen module is imported.
HOOK = """
import os, signal, sys

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have it ignored


class Finder:
    def find_spec(self, name, *rest):
        if name == os.environ["INTERRUPTED_AT"]:
            signal.raise_signal(signal.SIGINT)


sys.meta_path.insert(0, Finder())
"""


def interrupted(project, module, *command):
    hook = project.write("hook/sitecustomize.py", HOOK).parent
    done = run(project, *command, PYTHONPATH=str(hook), INTERRUPTED_AT=module)
    return done.returncode, done.stderr.strip()


@pytest.mark.parametrize("command", ["dstar-check", "dstar-generate", "dstar-run", "dstar-lsp"])
@pytest.mark.parametrize("module", ["dstar_core", "dstar_check.results"])
def test_each_command_stops_quietly(project, command, module):
    assert interrupted(project, module, command, "--help") == (130, b"interrupted")


def test_so_does_the_process_that_is_about_to_run_a_script(project):
    project.write("fit.py", "")
    found = interrupted(project, "dstar_check.calls.program", "dstar-run", "fit.py")
    assert found == (130, b"interrupted")


@pytest.mark.parametrize(
    "module",
    [*(f"dstar_check.commands.{e}" for e in ("check", "generate", "watch")), "dstar_lsp.server"],
)
def test_scripts_of_earlier_installations_still_start(project, module):
    script = f"import sys; from {module} import main; sys.exit(main())"
    done = run(project, Path(sys.executable).name, "-c", script, "--help")
    assert (done.returncode, done.stdout[:13]) == (0, b"usage: dstar-")
