"""Small files for the tests of the commands, and a way to start one without waiting."""

import os
import subprocess

RIGHT = """\
def f(x):
    return x**3


# dstar: derivative_of(f)
def df(x):
    return 3 * x**2
"""
WRONG = RIGHT.replace("3 * x", "-3 * x")
UNMARKED = RIGHT.replace("# dstar: derivative_of(f)\n", "")
BAD_MARK = "# dstar: derivativeof(f)\n"  # reported without a check, so it is quick


def start(project, *arguments, variables=(), **streams):
    hidden = ("VIRTUAL_ENV", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "NO_COLOR")
    kept = {name: value for name, value in os.environ.items() if name not in hidden}
    return subprocess.Popen(
        [project.commands / "dstar-check", *arguments],
        cwd=project.folder,
        env=kept | dict(variables),
        **streams,
    )
