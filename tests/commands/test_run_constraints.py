"""`dstar-run` on constraints and on closures that look alike."""

import pytest
from test_run import line_of, verdicts, watched

RING = """
    import numpy as np
    from scipy.optimize import NonlinearConstraint, minimize

    def limits(p):
        return [p @ p, p[0] ** 3 - p[1]]

    def slopes(p):
        return [2 * p, [3 * p[0] ** 2, -1]]

    def bends(p, weights):
        return 2 * weights[0] * np.eye(2) + weights[1] * np.diag([6 * p[0], 0])

    ring = NonlinearConstraint(limits, -1, 1, slopes, bends)
    minimize(np.sum, [0.3, 0.4], method="trust-constr", constraints=ring, options={"maxiter": 4})
"""
MAKERS = """
    import numpy as np

    def narrow():
        def fun(x):
            return np.sum(x**4)
        return fun

    def wide():
        def fun(x):
            return 3 * np.sum(x**4)
        def jac(x):
            return 12 * x**3
        return fun, jac

    value, (_, slope) = narrow(), wide()
    for x in np.arange(1.0, 7.0).reshape(3, 2):
        value(x), slope(x)
"""


@pytest.mark.parametrize(("weight", "status"), [("weights[1]", "pass"), ("weights[0]", "fail")])
def test_the_hessian_of_weighted_constraints(project, weight, status):
    project.write("ring.py", RING.replace("weights[1]", weight))
    assert verdicts(watched(project, "ring.py")[1]) == {"slopes": "pass", "bends": status}


def test_a_closure_is_not_failed_against_that_of_another_maker(project):
    project.write("makers.py", MAKERS)
    assert verdicts(watched(project, "makers.py")[1]) == {}


def test_a_pair_of_scipys_own_is_checked_where_it_is_included(project):
    project.write(
        "valley.py",
        """
        from scipy.optimize import minimize
        from scipy.optimize.tests.test_minimize_constrained import Rosenbrock
        problem = Rosenbrock()
        minimize(problem.fun, problem.x0, jac=problem.grad, options={"maxiter": 3})
        """,
    )
    module = "scipy.optimize.tests.test_minimize_constrained"
    [check] = watched(project, "--include", module, "valley.py")[1]["checks"]
    text = (project.folder / check["file"]).read_text()
    assert check["status"] == "pass"
    assert "def grad" in text.splitlines()[check["line"] - 1]
    assert check["line"] > line_of(text, "class Rosenbrock")


def test_a_variable_with_a_default_keeps_the_shape_that_it_was_given(project):
    project.write(
        "terms.py",
        """
        import numpy as np

        def terms(x):
            return np.sin(x)

        def total(x, weights=1.0):
            return np.sum(weights * terms(x))

        for x in np.arange(1.0, 10.0).reshape(3, 3):
            total(x, np.ones(3))
        """,
    )
    assert "fail" not in verdicts(watched(project, "terms.py")[1]).values()
