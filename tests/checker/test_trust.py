"""A pass covers every piece, option and call, and a safe repair holds for every argument.

The judge of each repair is the right file itself, at points and sizes that dstar did not choose.
"""

import numpy as np
import pytest
from checking import check_source, fixed
from kinds_of_slip import CASES, elementwise
from right_as_written import DELIBERATE, RIGHT

pytestmark = pytest.mark.thorough

IMPORTS = "import math\nimport numpy as np\n"
SLIPS = [(name, number) for name, (_, _, slips) in CASES.items() for number in range(len(slips))]
WITHOUT_REPAIR = {("an angle wrapped by a loop", 0)}
WARNINGS = {
    "a logit with a wide clip": ["guarded-domain"],
    "exponential with an overflow guard": ["guarded-domain"],
    "entropy with an early return": ["guarded-domain"],
    "softplus whose slope overflows": ["singular-point"],
    "dropout that is off": ["unreached-branch"],
}


def values(source, probe):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    found = eval(probe, namespace)
    return np.concatenate([np.ravel(each) for each in (found if type(found) is list else [found])])


@pytest.mark.parametrize("name", CASES)
def test_the_right_file_passes_with_every_piece_reached(tmp_path, name):
    results = check_source(tmp_path, IMPORTS + CASES[name][0])
    assert results
    assert [(each.status, each.findings) for each in results] == [("pass", [])] * len(results)


@pytest.mark.parametrize(("name", "number"), SLIPS)
def test_a_slip_fails_and_its_repair_gives_the_right_values(tmp_path, name, number):
    source, probe, slips = CASES[name]
    right, wrong = IMPORTS + source, IMPORTS + source.replace(*slips[number])
    assert wrong != right
    [result] = [each for each in check_source(tmp_path, wrong) if each.status == "fail"]
    finding = result.findings[0]
    if (name, number) in WITHOUT_REPAIR and not finding.fix:
        return
    assert finding.fix.safe, finding.fix.risk
    if probe is None:
        assert fixed(tmp_path, finding) == right
        return
    expected = pytest.approx(values(right, probe), rel=1e-10, abs=1e-14)
    assert values(wrong, probe) != expected
    assert values(fixed(tmp_path, finding), probe) == expected


@pytest.mark.parametrize("name", RIGHT)
def test_right_code_as_people_write_it_passes(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    [result] = check_source(tmp_path, IMPORTS + RIGHT[name])
    codes = [each.code for each in result.findings]
    assert (result.status, codes) == ("pass", WARNINGS.get(name, []))
    assert [each.name for each in tmp_path.iterdir()] == ["model.py"]


PROJECTIONS = ("absolute curvature", "negative curvature masked out")


@pytest.mark.parametrize("name", PROJECTIONS)
def test_a_projection_gets_its_option_and_no_repair(tmp_path, name):
    [result] = check_source(tmp_path, IMPORTS + DELIBERATE[name])
    [finding] = result.findings
    assert (result.status, finding.fix) == ("fail", None)
    assert "`projected=True`" in finding.message


@pytest.mark.parametrize("name", [name for name in DELIBERATE if name not in PROJECTIONS])
def test_no_safe_repair_undoes_what_was_done_on_purpose(tmp_path, name):
    [result] = check_source(tmp_path, IMPORTS + DELIBERATE[name])
    fix = result.findings[0].fix
    assert (result.status, fix.safe) == ("fail", False)
    assert "on purpose" in fix.risk


def test_a_repair_holds_in_the_pieces_beyond_the_declared_bounds(tmp_path):
    right, probe, _ = elementwise(
        "np.where(np.abs(x) < 3, x * x, 6 * np.abs(x) - 9)",
        "np.where(np.abs(x) < 3, 2 * x, 6 * np.sign(x))",
        inputs="real(3, low=0, high=8)",
    )
    [result] = check_source(tmp_path, IMPORTS + right.replace("6 * np.sign(x)", "6 * x"))
    assert result.findings[0].fix.safe
    repaired = values(fixed(tmp_path, result.findings[0]), probe)
    assert repaired == pytest.approx(values(IMPORTS + right, probe))


def test_a_repair_leaves_to_the_exact_formula_what_it_had_right(tmp_path):
    series = "1 - t ** 2 / 3 + 2 * t ** 4 / 15, np.tanh(t) / t"
    right = f"""{IMPORTS}
def f(t):
    return np.sum(t * np.where(np.abs(t) < 0.01, {series}))

# dstar: derivative_of(f, inputs=[real(2, low=-4, high=4)])
def df(t):
    slope = ((1 - np.tanh(t) ** 2) * t - np.tanh(t)) / t ** 2
    slope = np.where(abs(t) < 0.01, -2 * t / 3 + 8 * t ** 3 / 15, slope)
    return np.where(np.abs(t) < 0.01, {series}) + t * slope
"""
    wrong = right.replace("return np.where(np.abs(t)", "return np.where(t")
    [result] = check_source(tmp_path, wrong)
    probe = "df(np.linspace(-0.31, 0.29, 40))"
    repaired = values(fixed(tmp_path, result.findings[0]), probe)
    assert repaired == pytest.approx(values(right, probe), rel=1e-12)


@pytest.mark.parametrize(("edge", "status"), [(-12, "pass"), (-14, "fail"), (-12.5, "fail")])
def test_differences_alone_judge_a_flat_piece_beside_its_kink(tmp_path, edge, status):
    source = f"""{IMPORTS}
import struct
def f(x):
    [opaque] = struct.unpack("d", struct.pack("d", x))
    return 3 + max(opaque, -12) ** 2

# dstar: derivative_of(f, inputs=[real()])
def df(x):
    return 2 * x if x > {edge} else 0.0
"""
    [result] = check_source(tmp_path, source)
    assert (result.status, result.oracles) == (status, ["numeric"])
