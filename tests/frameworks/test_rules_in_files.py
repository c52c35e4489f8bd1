"""`--discover` on the rules of frameworks. A repair must agree with the file that was right."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from packages import require

from dstar_check.files.sources import apply_edits
from dstar_check.results import Result
from dstar_check.worker.jobs import check_file

ROOT = Path(__file__).parents[2]
FIELD = ROOT / "benchmarks" / "field"
CASES = json.loads((FIELD / "cases.json").read_text())
PACKAGES = {
    "torch_function": "torch",
    "torch_layers": "torch",
    "torch_marked": "torch",
    "jax_custom_vjp": "jax",
    "jax_custom_jvp": "jax",
    "autograd_primitive": "autograd",
    "openmdao_component": "openmdao",
    "openmdao_forms": "openmdao",
    "out_argument": "nlopt",
    "nlopt_constraints": "nlopt",
    "structure_method": "numpy",
    "ipopt_lagrangian": "numpy",
    "sklearn_kernel": "sklearn",
    "ase_calculator": "ase",
}


class Results(dict):
    def send(self, event, **fields):
        if event == "result":
            self[fields["number"]] = Result.from_json(fields["result"])


def discover(path, text):
    path.write_text(text)
    check_file(results := Results(), str(path), {}, [], [], {"discover": True})
    return list(results.values())


def probe(path, text, expression):
    path.write_text(text)
    return np.ravel(eval(expression, {"np": np} | runpy.run_path(str(path)))).astype(float)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", PACKAGES)
def test_a_fault_is_named_and_repaired_and_the_other_rules_pass(name, tmp_path):
    require(PACKAGES[name])
    case, right, path = CASES[name], (FIELD / f"{name}.py").read_text(), tmp_path / "rules.py"
    fault = case["faults"][0]
    wrong = right.replace(fault["right"], fault["wrong"])
    results = discover(path, wrong)
    assert sorted(each.status for each in results) == ["fail"] + ["pass"] * (case["pairs"] - 1)
    finding = next(each for each in results if each.status == "fail").findings[0]
    assert finding.line == right[: right.index(fault["right"])].count("\n") + 1
    assert finding.fix.safe
    texts = apply_edits(wrong, finding.fix.edits), wrong, right
    mended, before, expected = (probe(path, text, case["probe"]) for text in texts)
    assert np.allclose(mended, expected) and not np.allclose(before, expected)


@pytest.mark.parametrize(
    ("value", "slope"), [("x.round()", "g"), ("x.view_as(x)", "-g"), ("(x > 0).double()", "g / 2")]
)
def test_a_surrogate_gradient_is_left_alone(value, slope, tmp_path):
    require("torch")
    text = (FIELD / "torch_function.py").read_text()
    text = text.replace("torch.pow(x, 3)", value).replace("3 * x**2 * g", slope)
    [result] = discover(tmp_path / "rules.py", text)
    assert result.status == "inconclusive"
    assert "surrogate" in result.findings[0].message and not result.findings[0].fix


def test_a_partial_that_is_not_declared_fails(tmp_path):
    require("openmdao")
    text = (FIELD / "openmdao_forms.py").read_text()
    text = text.replace('self.declare_partials("drag", "rho", method="fd")', "")
    statuses = {each.derivative: each.status for each in discover(tmp_path / "rules.py", text)}
    assert statuses["Drag.compute_partials"] == "fail"


def test_importing_the_package_imports_no_framework():
    code = "import sys, dstar_check.frameworks; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert set(run.stdout.split()) & set(PACKAGES.values()) == {"numpy"}


def test_a_repair_does_not_write_an_option_as_a_number(tmp_path):
    require("openmdao")
    text = (FIELD / "openmdao_component.py").read_text()
    text = text.replace("0.6 * inputs", 'self.options["c"] * inputs').replace("1.2 *", "2 *")
    text += '\n    def initialize(self):\n        self.options.declare("c", default=3.0)\n'
    [result] = discover(tmp_path / "rules.py", text)
    assert result.status == "fail" and result.findings[0].fix.safe
    mended = apply_edits(text, result.findings[0].fix.edits)
    run = "Lift(c=5.0).compute_partials({'speed': 3.0, 'area': 2.0}, p)"
    slope = f"(lambda p: ({run}, p['lift', 'speed'])[1])({{}})"
    assert probe(tmp_path / "rules.py", mended, slope) == pytest.approx(2 * 5.0 * 3.0 * 2.0)


@pytest.mark.parametrize(("slope", "status"), [("3", "pass"), ("2", "fail")])
def test_partials_in_a_subclass_of_the_component(slope, status, tmp_path):
    require("openmdao")
    text = f"""
import openmdao.api as om

class Cube(om.ImplicitComponent):
    def setup(self):
        self.add_input("volume", 2.0)
        self.add_output("edge", 1.5)

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["edge"] = outputs["edge"] ** 3 - inputs["volume"]

class ExactCube(Cube):
    def setup_partials(self):
        self.declare_partials("*", "*")

    def linearize(self, inputs, outputs, partials):
        partials["edge", "edge"] = {slope} * outputs["edge"] ** 2
        partials["edge", "volume"] = -1
"""
    assert [each.status for each in discover(tmp_path / "rules.py", text)] == [status]


@pytest.mark.parametrize(("weight", "status"), [("self.gain * ", "pass"), ("", "fail")])
def test_a_kernel_that_is_built_of_another(weight, status, tmp_path):
    require("sklearn")
    text = f"""
from sklearn.gaussian_process.kernels import Exponentiation

class Amplified(Exponentiation):
    @property
    def gain(self):
        return 10**self.exponent

    def __call__(self, X, Y=None, eval_gradient=False):
        if not eval_gradient:
            return self.gain * self.kernel(X, Y)
        value, slopes = self.kernel(X, Y, eval_gradient=True)
        return self.gain * value, {weight}slopes
"""
    assert [each.status for each in discover(tmp_path / "rules.py", text)] == [status]
