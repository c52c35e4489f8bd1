"""`dstar-run`, its records and `--discover`, which must do without fork and alarm on Windows."""

import json

from portable import run

FIT = """
import numpy as np
from concurrent.futures import ProcessPoolExecutor


def loss(θ, rows):
    print("called")
    return np.sum(θ[rows] ** 3)


def loss_gradient(θ, rows):
    slope = np.zeros(7)
    slope[rows] = -3 * θ[rows] ** 2
    return slope


if __name__ == "__main__":
    with ProcessPoolExecutor(1) as pool:
        θ = pool.submit(np.linspace, 1.0, 2.0, 7).result()
    rows = np.array([6, 0, 2])
    loss(θ, rows), loss_gradient(θ, rows)
"""
ENDLESS = """
def square(x):
    return x**2


# dstar: derivative_of(square)
def square_derivative(x):
    while x != 1.5:
        pass
    return 2 * x


if __name__ == "__main__":
    square(1.5), square_derivative(1.5)
"""


def statuses(output):
    return {each["derivative"]: each["status"] for each in json.loads(output)["checks"]}


def test_a_run_is_checked_and_its_arguments_are_kept(project):
    text = FIT.replace("def loss_gradient", "# dstar: derivative_of(loss)\ndef loss_gradient")
    project.write("src/fit θ.py", "").write_bytes(text.replace("\n", "\r\n").encode())
    done = run(project, "dstar-run", "--diff", "src/fit θ.py")
    assert (done.returncode, done.stdout.split()) == (1, [b"called"])
    assert "\n+    slope[rows] = 3 * θ[rows] ** 2\r\n" in done.stderr.decode()
    assert b"started other processes" in done.stderr
    assert (project.folder / ".dstar/calls/src/fit θ.py.json").is_file()
    (check,) = json.loads(run(project, "dstar-check", "--format", "json").stdout)["checks"]
    assert (check["status"], check["findings"][0]["inputs"]["rows"]) == ("fail", [6, 0, 2])


def test_a_check_of_a_run_stops_at_its_time_limit(project):
    project.write("model.py", ENDLESS)
    done = run(project, "dstar-run", "--timeout", 2, "model.py")
    assert done.returncode == 2
    assert b"stopped at the time limit of 2 s" in done.stderr


def test_discovery_gives_up_an_endless_function_and_goes_on(project):
    endless = "def settle(x):\n    while x == x:\n        x = x / 2\n    return x\n"
    pair = "def cube(x):\n    return x**3\ndef other(x):\n    return 3 * x**2\n"
    project.write("model.py", endless + pair)
    done = run(project, "dstar-check", "--discover", "--format", "json")
    assert statuses(done.stdout) == {"other": "pass"}
