"""Three of SciPy's test problems, solved with their own derivatives."""

from scipy.optimize import minimize
from scipy.optimize.tests import test_minimize_constrained as problems

for problem, args in [
    (problems.Maratos(), ()),
    (problems.MaratosTestArgs("a", 234), ("a", 234)),
    (problems.HyperbolicIneq(), ()),
]:
    minimize(
        problem.fun,
        problem.x0,
        args,
        method="trust-constr",
        jac=problem.grad,
        hess=problem.hess,
        bounds=problem.bounds,
        constraints=problem.constr,
    )
