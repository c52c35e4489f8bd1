"""`dstar-run` and `pytest --dstar-calls`, on programs that have no idea that they are watched."""

import json
import os
import runpy
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

FIT = """
    import sys
    import numpy as np
    from scipy.optimize import minimize

    def fit(t, y):
        def loss(p):
            return np.sum((p[0] * np.exp(-p[1] * t) - y) ** 2)

        def slope(p):
            e = np.exp(-p[1] * t)
            miss = p[0] * e - y
            return np.array([2 * miss @ e, -2 * p[0] * miss @ (t * e)])

        return loss, slope

    if __name__ == "__main__":
        t = np.linspace(0, 2, 9)
        loss, slope = fit(t, 2 * np.exp(-0.7 * t))
        print(minimize(loss, [1.0, 1.0], jac=slope, options={"maxiter": 5}).x)
"""
WRONG_FIT = FIT.replace("miss @ (t * e)", "miss @ e")
MODEL = """
    import numpy as np

    class Survey:
        def __init__(self, sites, ranges):
            self.sites, self.ranges = sites, ranges

        def misfit(self, place):
            return np.sum((np.linalg.norm(self.sites - place, axis=1) - self.ranges) ** 2)

        def pull(self, place):
            gaps = place - self.sites
            lengths = np.linalg.norm(gaps, axis=1)
            return 2 * ((lengths - self.ranges) / lengths) @ gaps

    if __name__ == "__main__":
        rng = np.random.default_rng(0)
        survey = Survey(4e6 + 10 * rng.normal(size=(7, 2)), rng.uniform(5, 15, 7))
        place = np.full(2, 4e6)
        for _ in range(20):
            place = place - 0.03 * survey.pull(place)
        print(survey.misfit(place))
"""
PLAIN = """
    import numpy as np

    def cost(x):
        return np.sum(np.cosh(x))

    def slope(x):
        return np.sinh(x)

    x = np.array([0.5, -1.0, 2.0])
    for _ in range(3):
        cost(x)
        x = x - 0.1 * slope(x)
"""


def watched(project, *arguments, **options):
    """The finished process and the report. The program may print a traceback of its own."""
    command = [project.commands / "dstar-run", "--format", "json", "--output", "report.json"]
    done = subprocess.run(
        [*command, *arguments], cwd=project.folder, capture_output=True, text=True, **options
    )
    return done, json.loads(project.read("report.json"))


def verdicts(report):
    return {each["derivative"].rpartition(".")[2]: each["status"] for each in report["checks"]}


def line_of(text, words):
    return next(n for n, line in enumerate(text.splitlines(), 1) if words in line)


def test_closures_that_are_handed_to_a_solver_pass(project):
    project.write("fit.py", FIT)
    done, report = watched(project, "fit.py")
    assert (done.returncode, verdicts(report)) == (0, {"slope": "pass"})
    assert report["checks"][0]["evidence"]["origin"] == "seen in a run"


def test_a_fault_in_a_closure_is_named_and_repaired(project):
    path = project.write("fit.py", WRONG_FIT)
    done, report = watched(project, "--diff", "fit.py")
    assert done.returncode == 1 and "+++ fit.py" in done.stderr
    assert report["checks"][0]["findings"][0]["line"] == line_of(
        project.read("fit.py"), "np.array([2"
    )
    done, report = watched(project, "--fix", "fit.py")
    assert (done.returncode, report["edited"]) == (0, ["fit.py"])
    loss, slope = runpy.run_path(str(path))["fit"](np.linspace(-1, 3, 4), np.arange(4.0))
    p, steps = np.array([-0.4, 0.3]), 1e-6 * np.eye(2)
    np.testing.assert_allclose(slope(p), [(loss(p + h) - loss(p - h)) / 2e-6 for h in steps], 1e-6)


@pytest.mark.parametrize(
    ("old", "new", "status"), [("", "", "pass"), ("return 2 * ((", "return 2.5 * ((", "fail")]
)
def test_methods_called_side_by_side_far_from_the_origin(project, old, new, status):
    project.write(
        "survey.py",
        MODEL.replace(old, new).replace("def pull", "def gradient").replace(".pull", ".gradient"),
    )
    assert verdicts(watched(project, "survey.py")[1]) == {"gradient": status}


def test_a_layer_that_logs_to_a_file(project):
    project.write(
        "layer.py",
        """
        import logging
        import numpy as np
        logging.basicConfig(filename="run.log", level=logging.INFO)

        class Layer:
            def __init__(self, weights):
                self.weights = weights

            def forward(self, x):
                logging.info("forward")
                self.y = np.tanh(x @ self.weights)
                return self.y

            def backward(self, g):
                return (g * (1 - self.y)) @ self.weights.T

        layer = Layer(np.arange(6.0).reshape(3, 2) / 9)
        layer.backward(layer.forward(np.linspace(-1, 1, 12).reshape(4, 3)))
        """,
    )
    (check,) = watched(project, "layer.py")[1]["checks"]
    assert check["findings"][0]["line"] == line_of(project.read("layer.py"), "1 - self.y")
    assert (check["status"], project.read("run.log").count("forward")) == ("fail", 1)


@pytest.mark.parametrize(("factor", "status"), [(2, "pass"), (3, "fail")])
def test_a_variable_keeps_its_pandas_labels(project, factor, status):
    pytest.importorskip("pandas")
    project.write(
        "labels.py",
        f"""
        import numpy as np, pandas as pd

        def cost(p):
            return p["a"] ** 2 * np.exp(p["b"])

        def cost_gradient(p):
            return pd.Series({{"a": {factor} * p["a"], "b": p["a"] ** 2}}) * np.exp(p["b"])

        p = pd.Series({{"a": 1.0, "b": 0.5}})
        for _ in range(3):
            cost(p)
            p = p - 0.1 * cost_gradient(p)
        """,
    )
    assert verdicts(watched(project, "labels.py")[1]) == {"cost_gradient": status}


def test_a_hessian_that_is_wrong_in_every_entry_fails(project):
    hessian = """\
    def hessian(x):
        return np.outer(x, x) + 3

    hessian(x)
"""
    project.write("plain.py", PLAIN.replace("cost", "chi2") + hessian)
    assert verdicts(watched(project, "plain.py")[1]) == {"slope": "pass", "hessian": "fail"}


def test_a_marked_closure_is_checked(project):
    marked = WRONG_FIT.replace(
        "        def slope", "        # dstar: derivative_of(loss)\n        def slope"
    )
    project.write(
        "fit.py",
        marked.replace(
            'minimize(loss, [1.0, 1.0], jac=slope, options={"maxiter": 5}).x', "slope(np.ones(2))"
        ),
    )
    assert verdicts(watched(project, "fit.py")[1]) == {"slope": "fail"}


def test_the_program_does_not_notice(project):
    project.write(
        "noisy.py",
        '''
        """A docstring."""
        import atexit, os, random, sys, warnings
        print("numpy" in sys.modules, __name__, __doc__, sys.argv, sys.path[0], __file__, input())
        import numpy as np
        from scipy.optimize import minimize

        log, count = open("log.txt", "w"), [0]
        np.random.seed(1), random.seed(1)
        atexit.register(lambda: print(count, np.random.rand(), random.random()))

        def cost(x):
            """Kept."""
            count[0] += 1
            print("at", x, sorted(locals()), file=log)
            with open("trace.txt", "a") as trace:
                trace.write("x")
            os.write(1, b".")
            return np.sum(np.cosh(x))

        minimize(cost, [1.0, 2.0], jac=lambda x: np.sinh(x))
        minimize(cost, [1.0], method="Nelder-Mead", jac=np.sinh, options={"maxiter": 1})
        print(cost.__doc__)
        sys.exit(3)
        ''',
    )
    arguments = ["noisy.py", "--fix", "--", "-m"]

    def left():
        texts = [project.read(name) for name in ("log.txt", "trace.txt")]
        (project.folder / "trace.txt").unlink()
        return texts

    plain = subprocess.run(
        [sys.executable, *arguments], cwd=project.folder, capture_output=True, text=True, input="hi"
    )
    files = left()
    done, report = watched(project, *arguments, input="hi")
    assert (done.returncode, done.stdout, done.stderr, left()) == (
        3,
        plain.stdout,
        plain.stderr,
        files,
    )
    assert set(verdicts(report).values()) == {"pass"}


def test_a_program_that_raises_gets_its_traceback_and_its_report(project):
    project.write("plain.py", PLAIN + "    cost(None, 1)\n")
    plain = subprocess.run(
        [sys.executable, "plain.py"], cwd=project.folder, capture_output=True, text=True
    )
    done, report = watched(project, "plain.py")
    assert (done.returncode, done.stderr, verdicts(report)) == (1, plain.stderr, {"slope": "pass"})


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_program_that_is_interrupted_gets_its_report(project, number):
    project.write(
        "plain.py", PLAIN + "    import time\n    print(flush=True)\n    time.sleep(60)\n"
    )
    command = [project.commands / "dstar-run", "plain.py"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command,
        cwd=project.folder,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
        **pipes,
    ) as process:
        process.stdout.readline()
        time.sleep(0.1)
        process.send_signal(number)
        assert "1 passed" in process.communicate(timeout=50)[1]
    assert process.returncode == 128 + number


def test_a_module_of_a_package(project):
    project.write("package/__init__.py", "")
    project.write(
        "package/plain.py", PLAIN.replace("np.sinh(x)", "np.sinh(x) + x[0] * (x == x[0])")
    )
    assert verdicts(watched(project, "-m", "package.plain")[1]) == {"slope": "fail"}


def test_an_included_library_is_checked_and_never_edited(project):
    library = project.write(
        "site-packages/ranging.py",
        MODEL.replace("return 2 * ((", "return 3 * ((").replace("pull", "gradient"),
    )
    project.write(
        "use.py",
        """
        import sys
        sys.path.append("site-packages")
        import numpy as np, ranging
        survey = ranging.Survey(np.eye(3, 2) + 3, np.ones(3))
        for place in np.arange(6.0).reshape(3, 2) / 7:
            survey.misfit(place), survey.gradient(place)
        """,
    )
    before = library.read_text()
    done, report = watched(project, "use.py")
    assert done.returncode == 2 and "--include" in done.stderr
    done, report = watched(project, "--include", "ranging", "--fix", "use.py")
    finding = report["checks"][0]["findings"][0]
    assert (done.returncode, finding["line"], finding["fix"]) == (
        1,
        line_of(before, "return 3"),
        None,
    )
    assert library.read_text() == before


def test_locks_threads_and_processes_get_a_note(project):
    threaded = MODEL.replace(
        "self.sites, self.ranges = sites, ranges",
        "self.sites, self.ranges, self.lock = sites, ranges, threading.Lock()",
    )
    threaded = threaded.replace("import numpy", "import subprocess, sys, threading, numpy")
    threaded += """\
        thread = threading.Thread(target=survey.misfit, args=[place + 1])
        thread.start(), thread.join()
        subprocess.run([sys.executable, "-c", "sum(range(10**6))"])
"""
    project.write("survey.py", threaded)
    report = watched(project, "survey.py")[1]
    (check,) = report["checks"]
    assert check["status"] == "pass"
    assert "`self` cannot be copied" in str(check["notes"]) and "in a thread" in str(check["notes"])
    assert "other processes" in str(report["notes"])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
def test_a_check_that_crashes_loses_no_other(project):
    fragile = """\
    import ctypes
    from scipy.optimize import newton
    is_over = False
    newton(lambda t: ctypes.string_at(0) if is_over else t * t - 2, 1.0, lambda t: 2 * t)
    is_over = True
"""
    project.write("plain.py", PLAIN + fragile)
    done, report = watched(project, "plain.py")
    assert (done.returncode, verdicts(report)) == (2, {"slope": "pass", "<lambda>": "error"})


def test_numba_compiles_a_watched_function(project):
    pytest.importorskip("numba")
    project.write(
        "quick.py",
        """
        import numba, numpy as np
        from scipy.optimize import minimize

        @numba.njit
        def cost(x):
            return np.sum(np.cosh(x))

        def slope(x):
            return np.sinh(x)

        minimize(cost, np.ones(2), jac=numba.njit(slope))
        """,
    )
    assert verdicts(watched(project, "quick.py")[1]) == {"slope": "pass"}


def test_memory_does_not_grow_with_the_calls(project):
    loop = """\
    import tracemalloc
    tracemalloc.start()
    for count in (20_000, 60_000):
        for _ in range(count):
            cost(x + 0), slope(x + 0)
        print(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
"""
    project.write("plain.py", PLAIN + loop)
    first, second = map(int, watched(project, "plain.py")[0].stdout.split())
    assert second < first + 5000


@pytest.mark.parametrize("words", [[], ["missing.py"], ["--output", "fit.py", "fit.py"]], ids=str)
def test_bad_arguments_run_nothing(project, words):
    project.write("fit.py", "print('ran')")
    done = project.run("dstar-run", *words)
    assert (done.returncode, done.stdout) == (2, "") and "error: " in done.stderr


@pytest.mark.parametrize("workers", [[], ["-n", "1"]], ids=["alone", "xdist"])
def test_pytest_checks_what_the_tests_call(project, workers):
    project.write("fit.py", WRONG_FIT)
    project.write(
        "test_fit.py",
        """
        import numpy as np
        from fit import fit

        def cost(x):
            return np.sum(np.cosh(x))

        def cost_gradient(x):
            return np.sinh(x)

        def test_both():
            loss, slope = fit(np.arange(4.0), np.ones(4))
            assert loss(np.ones(2)) > 0 and slope(np.ones(2)).shape == (2,)
            assert cost(np.ones(3)) > cost_gradient(np.ones(3))[0]
        """,
    )
    done = project.run("pytest", "--dstar-calls", *workers)
    assert done.returncode == 1 and "pass: cost_gradient against cost" in done.stdout
    assert f"fit.py:{line_of(project.read('fit.py'), 'np.array([2')}:" in done.stdout


class TestRecords:
    """The object needs data, so only the record of a run lets `dstar-check` reach it."""

    MARKED = MODEL.replace(
        "        def pull", '        # dstar: derivative_of("misfit")\n        def pull'
    )

    @pytest.fixture
    def record(self, project):
        project.write("survey.py", self.MARKED)
        assert project.check("survey.py").returncode == 2
        watched(project, "survey.py")
        return project.folder / ".dstar" / "calls" / "survey.py.json"

    def test_a_later_check_uses_them(self, project, record):
        assert project.statuses("survey.py") == {"Survey.pull": "pass"}
        project.write("survey.py", self.MARKED.replace("return 2 * ((", "return 3 * (("))
        assert project.statuses("survey.py") == {"Survey.pull": "fail"}

    def test_discovery_uses_them(self, project, record):
        project.write("survey.py", MODEL.partition("    if __name__")[0])
        assert project.statuses("--discover", "survey.py") == {"Survey.pull": "pass"}

    def test_a_stale_or_damaged_one_is_ignored_with_a_note(self, project, record):
        whole = record.read_text()
        for text, words in [
            (whole[:-9], "it is damaged"),
            (whole.replace('"version": 1', '"version": 2'), "version 2"),
            (whole.replace("<f8", "|O"), "it is damaged"),
            (whole.replace('"class": "Survey"', '"class": "np"'), "no plain class"),
            (whole.replace('"place"]', '"spot"]'), "parameters have changed"),
        ]:
            record.write_text(text)
            done = project.check("survey.py")
            assert done.returncode == 2 and words in done.stdout
