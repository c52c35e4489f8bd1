"""`dstar-generate` on sums over elements: sparse and projected matrices, and C with loops."""

import runpy

import numpy as np
import pytest
from elements import clamped_springs, mesh
from toolchains import needs_c

from dstar_check.commands import check
from dstar_check.commands.generate import main

SOURCE = """\
import numpy as np


# dstar: differentiable(inputs=[real(("n", 2)), integer(("m", 2), low=0, high=4), real("m")])
def springs(x, edges, rest):
    arm = x[edges[:, 0]] - x[edges[:, 1]]
    return np.sum((np.sqrt(np.sum(arm**2, axis=1) + 1e-9) - rest) ** 2)
"""
HESSIAN = ["model.py::springs", "--returns", "hessian", "--effort", "quick"]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(SOURCE.replace("1e-9", "0.5"))
    return tmp_path / "model.py"


def test_a_sparse_hessian_is_written_checked_and_found_stale(model, capsys):
    assert main([*HESSIAN, "--sparse", "--write"]) == 0
    assert runpy.run_path(model)["springs_hessian"](*mesh(9, 14)).format == "csr"
    assert check.main(["model.py"]) == 0
    model.write_text(model.read_text().replace("t0", "first"))
    assert main([*HESSIAN, "--sparse", "--check"]) == 0
    assert "differ only in form" in capsys.readouterr().out
    assert main([*HESSIAN, "--check"]) == 1
    assert "its matrices are sparse" in capsys.readouterr().out
    model.write_text(model.read_text().replace("axis=1) + 0.5", "axis=1) + 0.6"))
    assert main([*HESSIAN, "--sparse", "--check"]) == 1


def test_a_projected_hessian_is_marked_as_one(model):
    assert main([*HESSIAN, "--sparse", "--projected", "--write"]) == 0
    assert "projected=True" in model.read_text()
    assert check.main(["model.py"]) == 0


def test_a_file_of_its_own_is_written_again(model):
    for gap in ("0.5", "0.0"):
        model.write_text(SOURCE.replace("1e-9", gap))
        assert main([*HESSIAN, "--sparse", "--projected", "--output", "newton.py"]) == 0
    found = runpy.run_path("newton.py")["springs_projected_hessian"](*mesh(9, 30))
    np.testing.assert_allclose(found.toarray(), clamped_springs(*mesh(9, 30)), atol=1e-9)


@needs_c
def test_c_for_open_sizes_is_written_and_found_stale(model, capsys):
    command = ["model.py::springs", "--target", "c", "--output", "springs.c"]
    assert main(command) == 0
    written = model.with_name("springs.c")
    written.write_text(written.read_text().replace("t0", "first"))
    assert main([*command, "--check"]) == 0
    assert "differ only in form" in capsys.readouterr().out
    model.write_text(model.read_text().replace("+ 0.5", "+ 0.6"))
    assert main([*command, "--check"]) == 1
    assert "other numbers" in capsys.readouterr().out
