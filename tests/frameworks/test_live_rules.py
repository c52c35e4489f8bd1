"""Live rules at real arguments, and functions on tensors that are given to `check`."""

import numpy as np
import pytest
from packages import require

from dstar_check import check
from dstar_check.checks.check import Check, Options
from dstar_check.frameworks import origins_of, rule_of
from dstar_core.source.text import line_span

SPAN = line_span(__file__, 1)


def statuses(value, *calls):
    pairs = origins_of(value, list(calls), SPAN)
    return [Check(each, Options()).verdict.status for each in pairs]


@pytest.mark.parametrize("factor", [2, 3])
def test_a_torch_rule_has_the_verdict_of_gradcheck(factor):
    torch, seen = require("torch"), []

    class Rows(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x, rows, shape):
            seen[:] = [{"ctx": ctx, "x": x, "rows": rows, "shape": shape}]
            ctx.save_for_backward(x, rows)
            return (x[rows] ** 2).reshape(shape)

        @staticmethod
        def backward(ctx, g):
            x, rows = ctx.saved_tensors
            return torch.zeros_like(x).index_add(0, rows, factor * x[rows] * g.ravel()), None, None

    x, rest = torch.linspace(1, 2, 7).requires_grad_(), (torch.tensor([6, 0, 0, 5]), (2, 2))
    is_right = torch.autograd.gradcheck(Rows.apply, (x.double(), *rest), raise_exception=False)
    Rows.apply(x, *rest)
    assert rule_of(Rows.forward, seen[0]) is Rows
    assert statuses(Rows, seen[0]) == ["pass" if is_right else "fail"]
    assert is_right == (factor == 2) and torch.get_default_dtype() == torch.float32


def test_check_takes_functions_on_tensors_with_float32_weights():
    torch = require("torch")
    weights = torch.tensor([[1.0, 2.0], [0.5, -1.0]])

    def f(x):
        return torch.sin(weights @ x).sum()

    inputs = {"x": torch.tensor([0.3, 0.7])}
    assert check(f, lambda x: weights.T @ torch.cos(weights @ x), inputs=inputs).status == "pass"
    assert check(f, lambda x: weights @ torch.cos(weights @ x), inputs=inputs).status == "fail"


@pytest.mark.parametrize(("sign", "status"), [(1, "pass"), (-1, "fail")])
def test_a_jax_rule_on_a_dict_is_checked_from_its_tracers(sign, status):
    jax, seen = require("jax"), []

    @jax.custom_vjp
    def line(p):
        return p["w"] * p["b"]

    def save(p):
        seen.append({"p": p})
        return line(p), p

    line.defvjp(save, lambda p, g: ({"b": sign * g @ p["w"], "w": g * p["b"]},))
    jax.jit(jax.grad(lambda p: line(p).sum()))({"w": np.ones(5), "b": 2.0})
    assert rule_of(save, seen[0]) is line
    assert statuses(line, seen[0]) == [status]
    assert jax.numpy.ones(1).dtype == np.float32


def test_a_component_is_checked_inside_its_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    om = require("openmdao.api")
    sellar = require("openmdao.test_suite.components.sellar")
    problem = om.Problem(reports=False)
    group = problem.model.add_subsystem("cycle", om.Group())
    component = group.add_subsystem("first", sellar.SellarDis1withDerivatives())
    problem.setup()
    problem.run_model()
    before = problem.get_val("cycle.first.y1").copy()
    assert rule_of(type(component).compute, {"self": component}) is component
    assert statuses(component) == ["pass"]
    assert problem.get_val("cycle.first.y1") == before


def test_the_libraries_own_kernels_and_calculators_pass():
    kernels = require("sklearn.gaussian_process.kernels")
    assert statuses(2 * kernels.RBF([1.0, 2.0]) + kernels.Matern(nu=2.5)) == ["pass"]
    assert statuses(kernels.Matern(nu=0.7)) == ["pass"]
    assert statuses(require("ase.calculators.lj").LennardJones) == ["pass"]


def test_other_values_are_no_rules():
    assert [statuses(each) for each in (np.sin, dict, 3, statuses, SPAN)] == [[]] * 5
    assert rule_of(statuses, {"value": 1}) is None
