"""Each wrong pair against plain central differences. This imports nothing from dstar.

Run it with the packages' interpreter. It prints, as JSON, each pair's largest difference relative
to the largest entry. A control is a right pair that goes through the same code.
"""

import json

import numpy as np
import openmdao.api as om
from felupe.element import QuadraticTriangle, TriangleMINI
from openmdao.test_suite.components import sellar
from scipy.optimize import _tstutils
from scipy.optimize.tests.test_minimize_constrained import Maratos, MaratosTestArgs
from statsmodels.discrete.count_model import ZeroInflatedPoisson
from statsmodels.discrete.discrete_model import Poisson

STEPS = (1e-3, 1e-4, 1e-5)  # relative; a pair gets the one at which it agrees best


def differences(function, x, step):
    columns = []
    for move in np.diag(step * np.abs(x)):
        change = np.asarray(function(x + move)) - np.asarray(function(x - move))
        columns.append(change / (2 * move.sum()))
    return np.stack(columns, axis=-1)


def gap(function, derivative, x, order=1):
    x, gaps = np.array(x, float), []
    found = np.ravel(derivative(x))
    for step in STEPS:
        lower = function if order == 1 else lambda y, h=step: differences(function, y, h)
        true = differences(lower, x, step).ravel()
        gaps.append(np.abs(found - true).max() / np.abs([found, true]).max())
    return float(min(gaps))


def root_problem(name, order, x, *args):
    function = getattr(_tstutils, f"{name}_f")
    derivative = getattr(_tstutils, f"{name}_f{'p' * order}")
    return gap(lambda y: function(y[0], *args), lambda y: derivative(y[0], *args), [x], order)


def constraint(problem):
    return gap(problem.constr.fun, problem.constr.jac, [0.6, 0.7])


def count_model(kind, parameters):
    design = np.column_stack([np.ones(8), np.linspace(-1, 1, 8)])
    model = kind(np.array([0, 1, 0, 3, 0, 2, 5, 0]), design)
    return gap(model.loglike, model.hessian, parameters, order=2)


def discipline(kind, y1):
    """The partial by y1 of the output y2, or of its residual."""
    component, is_explicit = kind(), issubclass(kind, om.ExplicitComponent)
    method = component.compute if is_explicit else component.apply_nonlinear
    partials = component.compute_partials if is_explicit else component.linearize

    def call(method, y, key):
        results, states = {}, [] if is_explicit else [{"y2": np.ones(1)}]
        method({"y1": y.copy(), "z": np.ones(2)}, *states, results)
        return results[key]

    return gap(lambda y: call(method, y, "y2"), lambda y: call(partials, y, ("y2", "y1")), [y1])


def element(kind):
    return gap(kind().function, kind().gradient, [0.2, 0.5])


faults = {
    "aps02_f -> aps02_fpp": root_problem("aps02", 2, 2.0),
    "aps09_f -> aps09_fpp": root_problem("aps09", 2, 0.3, 5),
    "aps10_f -> aps10_fpp": root_problem("aps10", 2, 0.3, 5),
    "aps15_f -> aps15_fp": root_problem("aps15", 1, -2.0, 20),
    "aps15_f -> aps15_fpp": root_problem("aps15", 2, -2.0, 20),
    "fun -> jac at line 103": constraint(MaratosTestArgs(1, 2)),
    "GenericZeroInflated.loglike -> GenericZeroInflated.hessian": count_model(
        ZeroInflatedPoisson, [-0.5, 0.7, 0.4]
    ),
    "SellarDis2withDerivatives": discipline(sellar.SellarDis2withDerivatives, -2.0),
    "SellarImplicitDis2": discipline(sellar.SellarImplicitDis2, -2.0),
    "QuadraticTriangle.function -> QuadraticTriangle.gradient": element(QuadraticTriangle),
}
controls = {
    "aps03_fp": root_problem("aps03", 1, 0.3, 2, -1),
    "aps08_fpp": root_problem("aps08", 2, 0.3, 5),
    "Maratos": constraint(Maratos()),
    "Poisson": count_model(Poisson, [0.7, 0.4]),
    "SellarDis2withDerivatives where y1 > 0": discipline(sellar.SellarDis2withDerivatives, 2.0),
    "SellarImplicitDis2 where y1 > 0": discipline(sellar.SellarImplicitDis2, 2.0),
    "TriangleMINI": element(TriangleMINI),
}
print(json.dumps({"faults": faults, "controls": controls}, indent=1))
