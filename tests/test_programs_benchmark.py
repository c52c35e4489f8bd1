"""The benchmark of whole programs runs, and notices a peer that disagrees."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_matrix

ROOT = Path(__file__).parents[1]


def test_a_small_run_prints_a_table():
    command = [sys.executable, "-m", "benchmarks.programs", "valley", "--small", "--peers"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    titles, _, row, means = (line.strip("| ").split(" | ") for line in done.stdout.splitlines())
    assert row[0] == "valley" and len(row) == len(titles) and row[1:] == means[1:]
    assert "No peer confirms" in done.stderr


@pytest.mark.parametrize("form", [np.array, csr_matrix])
def test_agreement_is_to_rounding_in_every_block(form, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.programs.measuring import agree

    large, small = form([[1e9, 0.0]]), form([[1.0, 2.0]])
    assert agree([large, small], [large, small * (1 + 1e-12)])
    for wrong in ([small * (1 + 1e-6)], [small * np.nan], [small.T], []):
        assert not agree([large, *wrong], [large, small])
