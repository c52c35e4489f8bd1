"""Out-arguments, complex values, triplets, other orders, manifolds and projected Hessians.

Each source is right as written. A repair is judged by running it beside that source.
"""

import textwrap

import numpy as np
import pytest
from checking import check_source, fixed

from dstar_check import check
from dstar_core import DstarError, differentiable, generate, real

pytestmark = pytest.mark.thorough

HEAD = "import numpy as np\nfrom scipy.spatial.transform import Rotation\n"
X, Z = "np.array([0.7, -1.3, 0.4])", "np.array([0.7 + 0.2j, -1.3j])"
CUBIC = """
    def f(x):
        return x[0] ** 3 * x[1] + np.sin(x[1] * x[2]) + x[0] * x[2] ** 2
    def entries(x):
        s, c = np.sin(x[1] * x[2]), np.cos(x[1] * x[2])
        xx, yy, zz = 6 * x[0] * x[1], -x[2] ** 2 * s, 2 * x[0] - x[1] ** 2 * s
        return xx, yy, zz, 3 * x[0] ** 2, 2 * x[2], c - x[1] * x[2] * s
"""
POWER = """
    M = np.array([[1 + 2j, 0.5], [-1j, 2.0]])
    def f(z):
        return np.sum(np.abs(M @ z) ** 2)
"""
CHAIN = """
    def f(x):
        d = x[1:] - x[:-1]
        return np.sum((d * d - 1) ** 2 + np.sin(x[1:]) * x[:-1])
    def psd(K):
        w, Q = np.linalg.eigh(K)
        return (Q * np.maximum(w, 1e-8)) @ Q.T
"""
ELEMENTS = """
    # dstar: derivative_of(f, returns="hessian", projected=True, inputs=[real(4)])
    def df(x):
        H = np.zeros((len(x), len(x)))
        for i in range(len(x) - 1):
            k = 12 * (x[i + 1] - x[i]) ** 2 - 4
            b = np.cos(x[i + 1]) - k
            K = np.array([[k, b], [b, k - np.sin(x[i + 1]) * x[i]]])
            H[i : i + 2, i : i + 2] += psd(K)
        return H
"""
WELL = """
    def f(p):
        return (p @ p - 4.0) ** 2
    # dstar: derivative_of(f, returns="hessian", projected=True, inputs=[real(3)])
    def df(p):
        H = 8 * np.outer(p, p) + 4 * (p @ p - 4.0) * np.eye(3)
"""
SPIN = """
    def df(w):
        t, K = np.linalg.norm(w), np.cross(np.eye(3), w)
        return np.eye(3) - (1 - np.cos(t)) / t**2 * K + (t - np.sin(t)) / t**3 * K @ K
"""

# The source, an expression that a repair must restore, and a slip.
FORMS = {
    "a value returned and a gradient written": (
        """
    # dstar: differentiable(into="grad", inputs=[real(3)])
    def df(x, grad):
        if grad.size:
            grad[:] = 2 * x + np.cos(x)
        return float(x @ x + np.sum(np.sin(x)))
""",
        f"(lambda g: (df({X}, g), g)[1])(np.zeros(3))",
        ("2 * x + np", "x + np"),
    ),
    "a Jacobian written into the first parameter": (
        """
    def f(x):
        return np.array([x[0] * x[1], np.sin(x[1]), x[2] ** 2])
    # dstar: derivative_of(f, into="J")
    def df(J, x):
        J[0, :2] = x[1], x[0]
        J[1, 1] = np.cos(x[1])
        J[2, 2] = 2 * x[2]
""",
        f"(lambda J: (df(J, {X}), J)[1])(np.zeros((3, 3)))",
        ("np.cos(x[1])", "np.cos(x[0])"),
    ),
    "a buffer that is rebound": (
        """
    # dstar: differentiable(into="J", inputs=[real(3)])
    def df(x, J):
        J[:] = np.array([[x[1], x[0], 0], [0, 0, 1]])
        return np.array([x[0] * x[1], x[2]])
""",
        f"(lambda J: (df({X}, J), J)[1])(np.ones((2, 3)))",
        ("J[:] =", "J ="),
    ),
    "a real value of a complex type": (
        """
    def f(z):
        return np.vdot(z, z) ** 2
    # dstar: derivative_of(f, inputs=[real(2, dtype=complex)])
    def df(z):
        return 4 * np.vdot(z, z) * z
""",
        f"df({Z})",
        ("4 * np", "3 * np"),
    ),
    "a complex gradient": (
        POWER
        + """
    # dstar: derivative_of(f, inputs=[real(2, dtype=complex)])
    def df(z):
        return 2 * M.conj().T @ (M @ z)
""",
        f"df({Z})",
        ("M.conj().T", "M.T"),
    ),
    "a complex and a real variable": (
        """
    def f(z, a):
        return a**2 * abs(z) ** 4 + (z * z).real
    # dstar: derivative_of(f, wrt=("z", "a"), inputs=[near(1 + 2j), real()])
    def df(z, a):
        by_z = 4 * a**2 * abs(z) ** 2 * z + 2 * z.conjugate()
        return by_z, 2 * a * abs(z) ** 4
""",
        "df(0.3 - 1j, 0.7)",
        ("2 * z.conjugate()", "2 * z"),
    ),
    "a holomorphic function": (
        """
    def f(z):
        return z**3 + np.exp(2j * z)
    # dstar: derivative_of(f, inputs=[real(2, dtype=complex)])
    def df(z):
        return 3 * z**2 + 2j * np.exp(2j * z)
""",
        f"df({Z})",
        ("+ 2j * np", "- 2j * np"),
    ),
    "a complex vjp": (
        """
    def f(z):
        return z * np.abs(z) ** 2
    # dstar: derivative_of(f, returns="vjp", inputs=[real(2, dtype=complex)])
    def df(z, g):
        return 2 * np.abs(z) ** 2 * g + z**2 * g.conj()
""",
        f"df({Z}, {Z}[::-1])",
        ("g.conj()", "g"),
    ),
    "triplets that would fit as rows too": (
        """
    def f(x):
        return np.sum(x**4)
    # dstar: derivative_of(f, returns="hessian", inputs=[real(3)])
    def df(x):
        return [0, 1, 2], [0, 1, 2], 12 * x**2
""",
        f"df({X})",
        ("12 * x", "6 * x"),
    ),
    "rows that would fit as triplets too": (
        """
    def f(x):
        return np.array([x[0], x[1], x[0] * x[1] * x[2]])
    # dstar: derivative_of(f)
    def df(x):
        return [[1, 0, 0], [0, 1, 0], [x[1] * x[2], x[0] * x[2], x[0] * x[1]]]
""",
        f"df({X})",
        ("x[0] * x[2], ", "-x[0] * x[2], "),
    ),
    "repeated triplets": (
        """
    def f(x):
        return x[1:] ** 2 + np.sin(x[1:]) - x[:-1]
    # dstar: derivative_of(f, inputs=[real("n")])
    def df(x):
        i = np.arange(len(x) - 1)
        values = np.concatenate([2 * x[1:], np.cos(x[1:]), -np.ones(len(i))])
        return values, (np.tile(i, 3), np.concatenate([i + 1, i + 1, i]))
""",
        f"df({X})[0]",
        ("np.cos", "np.sin"),
    ),
    "a Jacobian by columns": (
        """
    A = np.array([[1.0, 2.0], [0.5, -3.0], [4.0, 0.25]])
    def f(X):
        return A @ X
    # dstar: derivative_of(f, layout="column-major", inputs=[real((2, 2))])
    def df(X):
        return np.kron(np.eye(2), A)
""",
        "df(np.ones((2, 2)))",
        ("np.eye(2), A", "np.eye(2), 2 * A"),
    ),
    "a packed Hessian": (
        CUBIC
        + """
    # dstar: derivative_of(f, returns="hessian", layout="packed")
    def df(x):
        xx, yy, zz, xy, xz, yz = entries(x)
        return np.array([xx, yy, zz, yz, xz, xy])
""",
        f"df({X})",
        ("3 * x[0] ** 2, 2", "2 * x[0] ** 2, 2"),
    ),
    "a rotation object": (
        """
    def f(w):
        return Rotation.from_rotvec(w)
    # dstar: derivative_of(f, minus=lambda R, R0: (R0.inv() * R).as_rotvec(), inputs=[real(3)])"""
        + SPIN,
        f"df({X})",
        ("/ t**3", "/ t**2"),
    ),
    "a pose as a tuple, returned with its Jacobian": (
        """
    def f(s):
        return np.array([s[0] * s[1], s[1]]), np.arctan2(np.sin(3 * s[2]), np.cos(3 * s[2]))
    def minus(a, b):
        return np.append(a[0] - b[0], (a[1] - b[1] + np.pi) % (2 * np.pi) - np.pi)
    # dstar: derivative_of(f, returns=("value", "jacobian"), minus=minus)
    def df(s):
        J = np.array([[s[1], s[0], 0], [0, 1, 0], [0, 0, 3]])
        return f(s), J
""",
        f"df({X})[1]",
        ("0, 3]", "0, 2]"),
    ),
    "a sum of projected blocks": (CHAIN + ELEMENTS, f"df({X})", ("12 * (x", "14 * (x")),
    "a shifted Hessian": (
        WELL + "        return H + max(0.0, 0.1 - np.linalg.eigvalsh(H)[0]) * np.eye(3)\n",
        f"df({X})",
        ("4 * (p @ p - 4.0) * np", "4 * (p @ p) * np"),
    ),
}


def source_of(text):
    return HEAD + textwrap.dedent(text).lstrip("\n")


def value_in(source, expression):
    names = {}
    exec(source, names)
    return np.asarray(eval(expression, names))


@pytest.mark.parametrize("name", FORMS)
def test_a_right_form_passes_and_a_slip_in_it_is_repaired(tmp_path, name):
    text, probe, (good, bad) = FORMS[name]
    right = source_of(text)
    assert [each.status for each in check_source(tmp_path, right)] == ["pass"]
    (result,) = check_source(tmp_path, right.replace(good, bad), "wrong.py")
    assert result.status == "fail"
    assert result.findings[0].line == right[: right.index(good)].count("\n") + 1
    repaired = fixed(tmp_path, result.findings[0], "wrong.py")
    np.testing.assert_allclose(value_in(repaired, probe), value_in(right, probe), rtol=1e-9)


# Right code, and a part of the option that its mark lacks.
CONVENTIONS = {
    "half": (FORMS["a complex gradient"][0].replace("2 * M", "M"), "scale=0.5"),
    "conjugate": (
        FORMS["a complex gradient"][0].replace("M.conj().T @ (M @ z)", "M.T @ (M @ z).conj()"),
        'layout="conjugate"',
    ),
    "columns": (
        FORMS["a Jacobian by columns"][0].replace('layout="column-major", ', ""),
        'layout="column-major"',
    ),
    "packed": (FORMS["a packed Hessian"][0].replace(', layout="packed"', ""), 'layout="packed"'),
    "projected": (CHAIN + ELEMENTS.replace("projected=True, ", ""), "projected=True"),
    "tangent space": (
        """
    def f(w):
        return Rotation.from_rotvec(w).as_matrix()
    # dstar: derivative_of(f, inputs=[real(3)])"""
        + SPIN,
        "minus=lambda R, R0: (R0.T @ R)",
    ),
    "quaternion": (
        """
    def f(w):
        return Rotation.from_rotvec(w).as_quat()
    # dstar: derivative_of(f, inputs=[real(3)])"""
        + SPIN,
        "minus=lambda q, p",
    ),
    "force": (
        """
    def f(x):
        return np.sum(x**4)
    # dstar: derivative_of(f, inputs=[real(3)])
    def forces(x):
        return -4 * x**3
""",
        "scale=-1",
    ),
}


@pytest.mark.parametrize("name", CONVENTIONS)
def test_another_convention_is_named_and_its_option_makes_it_pass(tmp_path, name):
    text, option = CONVENTIONS[name]
    (result,) = check_source(tmp_path, source := source_of(text))
    (finding,) = result.findings
    assert (result.status, finding.code, finding.fix) == ("fail", "other-convention", None)
    shown = finding.message.rpartition("mark it ")[2].strip("`")
    assert shown.startswith(option)
    declared = source.replace("derivative_of(f", f"derivative_of(f, {shown}")
    assert [each.status for each in check_source(tmp_path, declared, "declared.py")] == ["pass"]


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("w, Q = np.linalg.eigh(H); return Q @ np.diag(abs(w)) @ Q.T", "pass"),
        ("return 8 * np.outer(p, p) + 4 * max(p @ p - 4.0, 0.0) * np.eye(3)", "pass"),
        ("return H", "fail"),
        ("return H + 100 * np.eye(3)", "inconclusive"),
        ("w, Q = np.linalg.eigh(H); return Q.T @ np.diag(w.clip(0)) @ Q", "fail"),
        ("w, Q = np.linalg.eigh(H); return 2 * Q @ np.diag(w.clip(0)) @ Q.T", "fail"),
        ("w, Q = np.linalg.eigh(H + np.diag(p**2)); return Q @ np.diag(w.clip(0)) @ Q.T", "fail"),
    ],
)
def test_only_a_projection_passes_as_one(tmp_path, ending, status):
    (result,) = check_source(tmp_path, source_of(f"{WELL}        {ending}\n"))
    assert result.status == status


def cube(x):
    return np.sum(x**3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"into": "out"}, "`into` names `out`, which is not a parameter"),
        ({"minus": 3}, "`minus` needs a function"),
        ({"minus": np.add}, "`minus(y, y)` must be zero"),
        ({"projected": True}, 'needs `returns="hessian"`'),
        ({"layout": "packed"}, 'needs `returns="hessian"`'),
        ({"layout": "conjugate"}, "needs a variable of `dtype=complex`"),
    ],
)
def test_a_wrong_option_is_explained(options, words):
    result = check(cube, lambda x: 3 * x**2, inputs=[real(2)], **options)
    assert result.status == "error"
    assert words in result.findings[0].message


def test_a_triplet_outside_the_matrix_is_reported():
    result = check(cube, lambda x: ([1, 2], [1, 2], 6 * x), returns="hessian", inputs=[real(2)])
    assert result.status == "fail"
    assert "the row 2, outside the shape (2, 2)" in result.findings[0].message


@pytest.mark.parametrize("option", [{"into": "g"}, {"minus": np.subtract}, {"projected": True}])
def test_generate_refuses_the_options_of_the_checker(option):
    marked = differentiable(inputs=[real(2)], **option)(lambda x, g=None: x @ x)
    with pytest.raises(DstarError, match=f"`{next(iter(option))}` is for checking"):
        generate(marked)


def test_generate_refuses_a_complex_variable():
    with pytest.raises(DstarError, match="`z` is complex"):
        generate(lambda z: abs(z) ** 2, inputs=[real(dtype=complex)])
