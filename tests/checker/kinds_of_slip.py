"""Right files, each with slips that agreement at a few ordinary points would not show.

A case is the source after `import math` and `import numpy as np`, an expression on which a repaired
file must agree with the right one, and its slips as (right, wrong). The cases are model-written.
"""

GRID = "np.linspace(-41.3, 43.9, 301)"


def elementwise(value, slope, *slips, inputs="real(3)", parameters="", calls=("",), head=""):
    source = f"""{head}
def f(x{parameters}):
    return np.sum({value})

# dstar: derivative_of(f{f", inputs=[{inputs}]" if inputs else ""})
def df(x{parameters}):
    return {slope}
"""
    return source, "[" + ", ".join(f"df({GRID}{each})" for each in calls) + "]", slips


def scalar(value, slope, *slips, inputs="real()", points=GRID):
    source = f"""
def f(x):
{value}

# dstar: derivative_of(f, inputs=[{inputs}])
def df(x):
{slope}
"""
    return source, f"[df(x) for x in {points}]", slips


SINC = """\
    if abs(x) < 0.1:
        return 1 - x**2 / 6 + x**4 / 120
    return math.sin(x) / x"""
SINC_SLOPE = """\
    if abs(x) < 0.1:
        return -x / 3 + x**3 / 30
    return (x * math.cos(x) - math.sin(x)) / x**2"""
QUOTIENT = (
    "np.exp(-x / 9) / (2 + np.cos(x))"
    " * (1 / (1 + x**2) + np.arctan(x) * (np.sin(x) / (2 + np.cos(x)) - 1 / 9))"
)
NEAR_ZERO = "np.linspace(-0.31, 0.29, 40)"

PIECES = {
    "clip": elementwise(
        "np.clip(x, -7, 9) ** 2",
        "2 * x * ((x > -7) & (x < 9))",
        ("(x < 9)", "(x < 8)"),
        (" * ((x > -7) & (x < 9))", ""),
    ),
    "clip as a method": elementwise(
        "x.clip(min=-12) ** 2", "2 * x * (x > -12)", ("> -12", "> -11")
    ),
    "a threshold that is nearly right": elementwise(
        "np.where(x > 20, 3 * x, x**2)",
        "np.where(x > 20.0, 3.0, 2 * x)",
        ("20.0,", "20.01,"),
        calls=(" / 1000 + 20",),
    ),
    "a far threshold": scalar(
        "    return x**2 if x < 2500 else 7 * x",
        "    return 2 * x if x < 2500 else 7.0",
        ("7.0", "5.0"),
        points="[-3.0, 2400.0, 2600.0]",
    ),
    "remainder": elementwise(
        "(x % 30) ** 2", "2 * (x % 30)", ("2 * (x % 30)", "2 * x"), inputs="real(3, low=0)"
    ),
    "floor": elementwise(
        "x * np.floor(x / 15)", "np.floor(x / 15)", ("n np.floor(x / 15)", "n np.trunc(x / 15)")
    ),
    "interp": elementwise(
        "np.interp(x, [-30, -10, 10, 25], [0, 40, 60, 15])",
        "np.select([x < -30, x < -10, x < 10, x < 25], [0, 2, 1, -3], 0)",
        ("1, -3]", "1, 3]"),
        ("-3], 0)", "-3], -3)"),
    ),
    "huber": elementwise(
        "special.huber(8.0, x)",
        "np.clip(x, -8.0, 8.0)",
        ("np.clip(x, -8.0, 8.0)", "x"),
        ("-8.0, 8.0)\n", "-6.0, 8.0)\n"),
        head="from scipy import special",
    ),
    "copysign": scalar(
        "    return abs(x - 11) * x",
        "    return math.copysign(1, x - 11) * x + abs(x - 11)",
        ("math.copysign(1, x - 11) * x", "-x"),
    ),
    "a look-up in a loop": scalar(
        "    for edge, k in ((-20, 1.0), (10, 2.0), (30, 3.0)):\n        if x < edge:\n"
        "            return k * x\n    return 4 * x",
        "    if x < -20:\n        return 1.0\n    return 2.0 if x < 10 else 3.0 if x < 30 else 4.0",
        ("else 4.0", "else 3.0"),
        ("x < -20", "x < -25"),
    ),
    "an angle wrapped by a loop": scalar(
        "    while x > 10:\n        x -= 20\n    return x**2",
        "    while x > 10:\n        x -= 20\n    return 2 * x",
        ("x -= 20\n    return 2", "x -= 10\n    return 2"),
    ),
    "three conditions at once": (
        """
def f(p):
    inside = p[0] > 5 and p[1] < -6 and p[2] > 7
    return p @ p + (p[0] * p[1] if inside else 0.0)

# dstar: derivative_of(f, inputs=[real(3)])
def df(p):
    g = 2 * p
    if p[0] > 5 and p[1] < -6 and p[2] > 7:
        g[0] += p[1]
        g[1] += p[0]
    return g
""",
        "df(np.array([6.0, -7.5, 8.2]))",
        [("g[1] += p[0]", "g[1] -= p[0]")],
    ),
    "a small ball": (
        """
def f(p):
    d = p - np.array([3.0, -2.0])
    return 5 * (d @ d) if d @ d < 0.01 else d @ d

# dstar: derivative_of(f, inputs=[real(2)])
def df(p):
    d = p - np.array([3.0, -2.0])
    return 10 * d if d @ d < 0.01 else 2 * d
""",
        "df(np.array([3.02, -2.05]))",
        [("10 * d", "5 * d")],
    ),
    "the largest of three": scalar(
        "    return max(x**2, 20 * x - 70, -30 * x - 200)",
        "    k = int(np.argmax([x**2, 20 * x - 70, -30 * x - 200]))\n"
        "    return [2 * x, 20.0, -30.0][k]",
        ("-30.0]", "30.0]"),
    ),
    "a slice": (
        """
def f(x):
    return np.sum(x**2) + np.sum(x[25:] ** 3)

# dstar: derivative_of(f, inputs=[real("n")])
def df(x):
    g = 2 * x
    g[25:] += 3 * x[25:] ** 2
    return g
""",
        f"df({GRID})",
        [("+= 3 *", "+= 2 *")],
    ),
    "a test of the size": elementwise(
        "x**2 / (len(x) if len(x) > 12 else 1)",
        "2 * x / (len(x) if len(x) > 12 else 1)",
        ("2 * x / (len(x) if len(x) > 12 else 1)", "2 * x"),
        inputs='real("n")',
    ),
    "a series": scalar(
        SINC, SINC_SLOPE, ("x**3 / 30", "x**3 / 20"), ("-x / 3 ", "-x / 3.006 "), points=NEAR_ZERO
    ),
    "a series in the derivative alone": scalar(
        "    return math.sin(x) / x", SINC_SLOPE, ("+ x**3 / 30", "- x**3 / 30"), points=NEAR_ZERO
    ),
    "a series of one term": scalar(
        "    return 1 - x**2 / 6 if abs(x) < 0.01 else math.sin(x) / x",
        "    return -x / 3 if abs(x) < 0.01 else (x * math.cos(x) - math.sin(x)) / x**2",
        ("-x / 3 ", "-x / 3.006 "),
        points="[-0.007, 0.004, 0.3]",
    ),
    "a series beside another switch": scalar(
        "    w = 1 - x**2 / 3 + 2 * x**4 / 15 if abs(x) < 0.2 else math.tanh(x) / x\n"
        "    return w + min(x**2, 0.09)",
        "    t = math.tanh(x)\n"
        "    w = -2 * x / 3 + 8 * x**3 / 15 if abs(x) < 0.2 else ((1 - t**2) * x - t) / x**2\n"
        "    return w + (2 * x if x**2 < 0.09 else 0.0)",
        ("x**3 / 15", "x**3 / 16"),
        points=NEAR_ZERO,
    ),
    "a narrow piece beside large slopes": elementwise(
        "np.interp(x, [-300, 0, 3], [3, 903, 904.5]) + x**3 * (x > 8)",
        "3.0 * ((x > -300) & (x < 0)) + 0.5 * ((x > 0) & (x < 3)) + 3 * x**2 * (x > 8)",
        ("(x < 3))", "(x < 8))"),
        inputs="real(3, low=-1200, high=1200)",
    ),
    "a narrow piece beneath a large term": elementwise(
        "np.sin(x) * (x < -404) + x**3",
        "np.cos(x) * (x < -404) + 3 * x**2",
        ("np.cos(x) * (x < -404)", "np.cos(x) * (x < -400)"),
        calls=(" - 400",),
    ),
    "a tail": scalar(
        "    return math.exp(x) if x < -12 else math.log1p(math.exp(x))",
        "    return math.exp(x) if x < -12 else 1 / (1 + math.exp(-x))",
        (
            "    return math.exp(x) if x < -12 else 1 /",
            "    return 2 * math.exp(x) if x < -12 else 1 /",
        ),
        points="[-13.0, 1.0]",
    ),
}

OPTIONS = {
    "a weight that matters in one piece": elementwise(
        "np.where(np.abs(x) < d, x**2 / 2, d * (np.abs(x) - d / 2))",
        "np.where(np.abs(x) < d, x, d * np.sign(x))",
        ("d * np.sign(x)", "np.sign(x)"),
        ("< d, x, d", "< 1, x, d"),
        parameters=", d=1.0",
        calls=("", ", 7.5"),
    ),
    "a whole weight of zero": elementwise(
        "np.sin(x) + l2 * x**2",
        "np.cos(x) + 2 * l2 * x",
        (" + 2 * l2 * x", ""),
        parameters=", *, l2=0",
        calls=(", l2=0.3",),
    ),
    "a word": elementwise(
        'x**2 / (len(x) if how == "mean" else 1)',
        '2 * x / len(x) if how == "mean" else 2 * x',
        ('2 * x / len(x) if how == "mean" else 2 * x', "2 * x"),
        parameters=', how="sum"',
        calls=("", ', "mean"'),
    ),
    "a special value": elementwise(
        "np.abs(x) if p == 1 else (x**2 + 1) ** p",
        "np.sign(x) if p == 1 else 2 * p * x * (x**2 + 1) ** (p - 1)",
        ("np.sign(x) if", "x if"),
        parameters=", p=2.5",
        calls=("", ", 1"),
    ),
    "a flag that matters under a weight": elementwise(
        "x**2 + w * (np.sin(x) if odd else np.cos(x))",
        "2 * x + w * (np.cos(x) if odd else -np.sin(x))",
        ("(np.cos(x) if odd", "(-np.cos(x) if odd"),
        parameters=", w=0.0, odd=False",
        calls=(", 0.4, True", ", 0.4"),
    ),
    "a threshold whose default has drifted": (
        """
def f(x, *, cap=9.0):
    return np.sum(np.minimum(x, cap) ** 2)

# dstar: derivative_of(f, inputs=[real(3)])
def df(x, *, cap=9.00):
    return 2 * x * (x < cap)
""",
        f"df({GRID})",
        [("cap=9.00", "cap=10.0")],
    ),
    "a value derived in the constructor": (
        """
class Bell:
    def __init__(self, width=1.0):
        self.width, self.precision = width, 1 / width**2

    def value(self, x):
        return np.exp(-((x / self.width) ** 2) / 2)

    # dstar: derivative_of("value", inputs=[real(3)])
    def slope(self, x):
        return -x * self.precision * self.value(x)
""",
        "Bell(2.5).slope(np.array([0.7, -1.3]))",
        [("-x * self.precision *", "-x *")],
    ),
    "a literal attribute": (
        """
class Ridge:
    decay = 0.0

    def __init__(self):
        self.gain = 1.0

    def loss(self, x):
        return self.gain * np.sum(np.sin(x)) + self.decay * (x @ x)

    # dstar: derivative_of("loss", inputs=[real(3)])
    def grad(self, x):
        return self.gain * np.cos(x) + 2 * self.decay * x
""",
        "(lambda o: vars(o).update(gain=1.7, decay=0.3) or o.grad(np.array([0.7, -1.3])))(Ridge())",
        [(" + 2 * self.decay * x", ""), ("self.gain * np.cos", "np.cos")],
    ),
    "a dataclass": (
        """
from dataclasses import dataclass

@dataclass(frozen=True)
class Spring:
    k: float = 1.0
    rest: float = 0.0

    def energy(self, x):
        return self.k * (x - self.rest) ** 2 / 2

    # dstar: derivative_of("energy")
    def force(self, x):
        return self.k * (x - self.rest)
""",
        "Spring(2.5, 0.4).force(1.3)",
        [("self.k * (x - self.rest)\n", "self.k * x\n")],
    ),
    "unequal sizes": (
        """
def f(W, X):
    return np.sum(np.tanh(X.T @ W.T)) / X.shape[1]

# dstar: derivative_of(f)
def df(W, X):
    return (1 - np.tanh(W @ X) ** 2) @ X.T / X.shape[1]
""",
        "df(np.arange(6.0).reshape(2, 3) / 9, np.arange(12.0).reshape(3, 4) / 9)",
        [("X.T / X.shape[1]", "X.T / len(W)")],
    ),
    "a fixed coefficient": (
        """
def f(x, k, n):
    return np.sum(k * x**n)

# dstar: derivative_of(f, inputs={"x": real(3, low=0.5, high=2), "k": 2.0, "n": 3})
def df(x, k, n):
    return k * n * x ** (n - 1)
""",
        "df(np.array([0.7, 1.3]), 1.7, 5)",
        [("k * n * x", "n * x"), ("k * n * x", "k * x"), ("(n - 1)", "n")],
    ),
    "a fixed object": (
        """
class Decay:
    def __init__(self, rate):
        self.rate = rate

    def value(self, t):
        return np.exp(-self.rate * t)

    # dstar: derivative_of("value", inputs={"self": Decay(2.0), "t": real(3)})
    def slope(self, t):
        return -self.rate * self.value(t)
""",
        "Decay(0.7).slope(np.array([0.7, 1.3]))",
        [("-self.rate * self.value", "-self.value")],
    ),
    "a fixed size": elementwise(
        "x**2 / len(x)", "2 * x / len(x)", ("2 * x / len(x)", "2 * x"), inputs="real(4)"
    ),
}

REACH = {
    "a buffer of the module": (
        """
WORK = np.zeros(2)

def f(x):
    return max(x[0] - x[1], 0.0) ** 2

# dstar: derivative_of(f, inputs=[real(2)])
def df(x):
    WORK[:] = 0.0
    if x[0] > x[1]:
        WORK[0], WORK[1] = 2 * (x[0] - x[1]), -2 * (x[0] - x[1])
    return WORK
""",
        "[df(np.array(x)).copy() for x in ([2.0, 1.0], [1.0, 2.0])]",
        [("    WORK[:] = 0.0\n", "")],
    ),
    "a closure": (
        """
def make(k):
    def f(x):
        return np.sin(k * x)

    def df(x):
        return k * np.cos(k * x)

    return f, df

def make_line(k):
    def f(x):
        return k * x**2

    def df(x):
        return 2 * x * k

    return f, df

# dstar: check(*make(2.0), inputs=[real(3)])
# dstar: check(*make_line(3.0), inputs=[real(3)])
""",
        "[make(0.7)[1](1.3), make_line(0.7)[1](1.3)]",
        [("k * np.cos", "np.cos"), ("2 * x * k", "2 * x")],
    ),
    "two helpers with one constant": (
        """
def bump(x, a):
    return np.exp(-a * x**2)

def bump_slope(x, a):
    return -2 * a * x * np.exp(-a * x**2)

def f(x):
    return bump(x, 3.0)

# dstar: derivative_of(f, inputs=[real(3)])
def df(x):
    return bump_slope(x, 3.0)
""",
        "bump_slope(0.7, 1.3)",
        [("-2 * a * x", "-2 * x"), ("-2 * a * x", "2 * a * x")],
    ),
    "a lambda that is the derivative": (
        """
# dstar: check(lambda x: np.cos(2 * x),
#              lambda x: -2 * np.sin(2 * x), inputs=[real(3)])
""",
        None,
        [("-2 * np.sin", "2 * np.sin")],
    ),
    "integers made like others": (
        """
INDEX = np.arange(3)

def f(x):
    return np.sum(np.exp(x))

# dstar: derivative_of(f, inputs=[real(3)])
def df(x):
    g = np.zeros_like(INDEX, dtype=float)
    for i in INDEX:
        g[i] += np.exp(x[i])
    return g
""",
        "df(np.array([0.7, 1.3, -0.4]))",
        [(", dtype=float", ""), ("dtype=float", "dtype=int")],
    ),
    "a sparse result": (
        """
from scipy import sparse

def f(x):
    return x[1:] * np.sin(x[:-1])

# dstar: derivative_of(f, inputs=[real(5)])
def df(x):
    n = len(x)
    J = sparse.lil_matrix((n - 1, n))
    for i in range(n - 1):
        J[i, i] = x[i + 1] * np.cos(x[i])
        J[i, i + 1] = np.sin(x[i])
    return J.tocsr()
""",
        "df(np.array([0.7, 1.3, -0.4])).toarray()",
        [("np.cos(x[i])", "np.cos(x[i + 1])"), ("J.tocsr()", "-J.tocsr()")],
    ),
    "the same slip in three entries": (
        """
def f(p):
    return np.sum(np.cos(p)) ** 2

# dstar: derivative_of(f, inputs=[real(3)])
def df(p):
    a = -np.sin(p[0])
    b = -np.sin(p[1])
    c = -np.sin(p[2])
    return 2 * np.sum(np.cos(p)) * np.array([a, b, c])
""",
        "df(np.array([0.7, 1.3, -0.4]))",
        [("-np.sin(", "-np.sinh(")],
    ),
    "a placeholder": elementwise(
        "np.arctan(x) * np.exp(-x / 9) / (2 + np.cos(x))", QUOTIENT, (QUOTIENT, "np.ones(len(x))")
    ),
    "a placeholder that took arrays": (
        """
def f(z):
    return np.where(z > 0, z, np.arctan(z) * np.cos(z))

# dstar: derivative_of(f)
def df(z):
    return np.where(z > 0, 1.0, np.cos(z) / (1 + z**2) - np.arctan(z) * np.sin(z))
""",
        f"df({GRID})",
        [("np.where(z > 0, 1.0, np.cos(z) / (1 + z**2) - np.arctan(z) * np.sin(z))", "0 * z")],
    ),
}

THREE = "np.array([-4.3, 0.7, 5.1])"
WEIGHTS = "np.array([0.3, -2.0, 1.7])"
SETTINGS = """
from dataclasses import dataclass

@dataclass(frozen=True)
class Settings:
    gain: float = 1.0
    decay: float = 0.0
"""


def with_default(parameter, value, slope, given, *slips, first=""):
    source = f"""
def f(x, {parameter}):{first}
    return np.sum({value})

# dstar: derivative_of(f, inputs=[real(3)])
def df(x, {parameter}):{first}
    return {slope}
"""
    return source, f"df({THREE}, {given})", slips


BLANKS = {
    "an array of zeros for a default": with_default(
        "mean=np.zeros(3)",
        "(x - mean) ** 2",
        "2 * (x - mean)",
        WEIGHTS,
        ("2 * (x - mean)", "2 * (x * mean)"),
        ("2 * (x - mean)", "2 * (x + mean)"),
    ),
    "a tuple of ones for a default": with_default(
        "k=(1.0, 1.0)",
        "k[0] * x**2 + k[1] * np.sin(x)",
        "2 * k[0] * x + k[1] * np.cos(x)",
        "(0.3, -2.0)",
        ("k[1] * np.cos", "k[0] * np.cos"),
    ),
    "a tuple of coefficients for a default": with_default(
        "k=(1.5, 3.0)",
        "k[0] * x**2 + k[1] * np.sin(x)",
        "2 * k[0] * x + k[1] * np.cos(x)",
        "(0.3, -2.0)",
        ("k[1] * np.cos", "np.cos"),
    ),
    "None for weights of one": with_default(
        "w=None",
        "w * x**2",
        "2 * w * x",
        WEIGHTS,
        ("2 * w * x", "2 * x"),
        ("2 * w * x", "2 * x * x"),
        first="\n    w = np.ones_like(x) if w is None else w",
    ),
    "a count that only the derivative switches on early": with_default(
        "step=0",
        "x**2 * (0.1 if step > 1000 else 1.0)",
        "2 * x * (0.1 if step > 1000 else 1.0)",
        "500",
        ("2 * x * (0.1 if step > 1000", "2 * x * (0.1 if step > 100"),
    ),
    "settings in a dataclass": elementwise(
        "given.gain * np.sin(x) + given.decay * x**2",
        "given.gain * np.cos(x) + 2 * given.decay * x",
        (" + 2 * given.decay * x", ""),
        ("given.gain * np.cos", "np.cos"),
        parameters=", given=Settings()",
        calls=(", Settings(0.4, -1.7)",),
        head=SETTINGS,
    ),
    "a name that is looked up in a table": elementwise(
        "SCALES[unit] * np.sin(x)",
        "SCALES[unit] * np.cos(x)",
        ("SCALES[unit] * np.cos", "np.cos"),
        parameters=', unit="m"',
        calls=(", 'km'", ", 'mm'"),
        head='SCALES = {"m": 1.0, "km": 1000.0, "mm": 0.5}',
    ),
    "a gain that starts at one": (
        """
class Gain:
    def __init__(self):
        self.gamma = np.ones(3)
        self.dgamma = np.zeros_like(self.gamma)

    def forward(self, x):
        self.x = x
        return np.tanh(self.gamma * x)

    # dstar: derivative_of("forward", returns="vjp", inputs=[real(3)])
    def backward(self, dy):
        return dy * self.gamma / np.cosh(self.gamma * self.x) ** 2

    def update(self, step):
        self.gamma -= step
        return self
""",
        f"(g := Gain().update({WEIGHTS})).forward({THREE} / 9) + g.backward({THREE})",
        (("dy * self.gamma", "dy"), ("dy * self.gamma", "dy * self.x")),
    ),
}

CASES = PIECES | OPTIONS | REACH | BLANKS
