"""Right derivatives in the forms that people write, which a search of every piece must not fail;
and deliberate departures from the derivative, which no safe repair may undo. All model-written."""

RIGHT = {
    "a logit with a wide clip": """
def logit(p):
    p = np.clip(p, 0.01, 0.99)
    return np.log(p / (1 - p))
# dstar: derivative_of(logit)
def slope(p):
    p = np.clip(p, 0.01, 0.99)
    return 1 / (p * (1 - p))
""",
    "a product that the caller may have at hand": """
A = np.array([[1.0, 2.0, 0.5], [0.0, -1.0, 3.0], [2.0, 0.0, 1.0]])
def f(x, Ax=None):
    return np.sum(np.sin(A @ x if Ax is None else Ax))
# dstar: derivative_of(f, inputs=[real(3)])
def df(x, Ax=None):
    return A.T @ np.cos(A @ x if Ax is None else Ax)
""",
    "a mask and a unit normal": """
def f(x, mask=np.ones(3), normal=(0.6, 0.0, 0.8)):
    return np.sum((mask * x) ** 2) + np.sum((x @ np.array(normal) * np.array(normal)) ** 2)
# dstar: derivative_of(f, inputs=[real(3)])
def df(x, mask=np.ones(3), normal=(0.6, 0.0, 0.8)):
    return 2 * mask * x + 2 * (x @ np.array(normal)) * np.array(normal)
""",
    "a vector of ones to sum with": """
class Total:
    def __init__(self):
        self.ones = np.ones(3)
    def forward(self, x):
        return self.ones @ np.sin(x)
    # dstar: derivative_of("forward", inputs=[real(3)])
    def gradient(self, x):
        return np.cos(x)
""",
    "a weight whose inverse is kept": """
class Scale:
    def __init__(self):
        self.width = np.ones(3)
        self.inverse = 1 / self.width
    def forward(self, x):
        return np.sum(np.sin(x / self.width))
    # dstar: derivative_of("forward", inputs=[real(3)])
    def gradient(self, x):
        return np.cos(x / self.width) * self.inverse
""",
    "clipped logistic loss": """
X = np.random.default_rng(0).normal(size=(20, 3))
Y = (X[:, 0] > 0) * 1.0
def loss(w, l2=0.0, eps=1e-15):
    p = np.clip(1 / (1 + np.exp(-X @ w)), eps, 1 - eps)
    return -np.mean(Y * np.log(p) + (1 - Y) * np.log(1 - p)) + l2 * np.sum(np.abs(w))
# dstar: derivative_of(loss, inputs=[real(3)])
def grad(w, l2=0.0, eps=1e-15):
    return X.T @ (1 / (1 + np.exp(-X @ w)) - Y) / len(Y) + l2 * np.sign(w)
""",
    "sigmoid with an overflow guard": """
def sigmoid(z):
    return 1 / (1 + np.exp(-np.clip(z, -500, 500)))
# dstar: derivative_of(sigmoid, inputs=[real(3)])
def slope(z):
    s = sigmoid(z)
    return s * (1 - s)
""",
    "sigmoid clipped early": """
def sigmoid(z):
    return 1 / (1 + np.exp(-np.clip(z, -15, 15)))
# dstar: derivative_of(sigmoid, inputs=[real(3)])
def slope(z):
    return sigmoid(z) * (1 - sigmoid(z))
""",
    "exponential with an overflow guard": """
def rate(z):
    return np.exp(np.minimum(z, 50))
# dstar: derivative_of(rate)
def slope(z):
    return rate(z)
""",
    "softplus with a linear tail": """
def softplus(x, beta=1.0, threshold=20):
    return np.where(beta * x > threshold, x, np.log1p(np.exp(beta * x)) / beta)
# dstar: derivative_of(softplus, inputs=[real(3)])
def slope(x, beta=1.0, threshold=20):
    return 1 / (1 + np.exp(-beta * x))
""",
    "softplus whose slope overflows": """
def softplus(x):
    return x if x > 800 else np.logaddexp(0, x)
# dstar: derivative_of(softplus, inputs=[real()])
def slope(x):
    return math.exp(x) / (1 + math.exp(x))
""",
    "stable softmax": """
def lse(x, t=1.0):
    m = np.max(x)
    return m + t * np.log(np.sum(np.exp((x - m) / t)))
# dstar: derivative_of(lse, inputs=[real("n")])
def softmax(x, t=1.0):
    e = np.exp((x - x.max()) / t)
    return e / e.sum()
""",
    "a guarded norm": """
def length(x, eps=1e-12):
    return np.sqrt(x @ x)
# dstar: derivative_of(length)
def unit(x, eps=1e-12):
    return x / max(np.linalg.norm(x), eps)
""",
    "a clipped cosine": """
def angle(a, b):
    return np.arccos(np.clip(a @ b / np.linalg.norm(a) / np.linalg.norm(b), -1, 1))
# dstar: derivative_of(angle, inputs=[real(3), real(3)])
def grad(a, b):
    na, nb = np.linalg.norm(a), np.linalg.norm(b)
    c = np.clip(a @ b / na / nb, -1, 1)
    return -(b / na / nb - c * a / na**2) / np.sqrt(1 - c**2)
""",
    "entropy with an early return": """
def h(p):
    if p <= 0:
        return 0.0
    return -p * math.log(p)
# dstar: derivative_of(h)
def dh(p):
    return -math.log(p) - 1
""",
    "a short series": """
def sinc(x):
    return np.sinc(x / np.pi)
# dstar: derivative_of(sinc, inputs=[real(3)])
def slope(x):
    small = np.abs(x) < 0.1
    safe = np.where(small, 1.0, x)
    return np.where(small, -x / 3, (safe * np.cos(safe) - np.sin(safe)) / safe**2)
""",
    "series of different lengths": """
def hat(w):
    return np.cross(np.eye(3), w)
def rotate(w, p):
    t = np.linalg.norm(w)
    if t < 0.05:
        a, b = 1 - t**2 / 6 + t**4 / 120, 0.5 - t**2 / 24
    else:
        a, b = np.sin(t) / t, (1 - np.cos(t)) / t**2
    return p + a * np.cross(w, p) + b * np.cross(w, np.cross(w, p))
# dstar: derivative_of(rotate, inputs=[real(3), real(3)])
def jacobian(w, p):
    t, K = np.linalg.norm(w), hat(w)
    if t < 0.02:
        b, c = 0.5, 1 / 6 - t**2 / 120
    else:
        b, c = (1 - np.cos(t)) / t**2, (t - np.sin(t)) / t**3
    return -hat(rotate(w, p)) @ (np.eye(3) + b * K + c * K @ K)
""",
    "a limit at zero": """
def f(x):
    return 1.0 if abs(x) < 1e-8 else math.expm1(x) / x
# dstar: derivative_of(f, inputs=[real()])
def df(x):
    return 0.5 if abs(x) < 1e-8 else (x * math.exp(x) - math.expm1(x)) / x**2
""",
    "a limit in a wider band": """
def f(x):
    return 1 + x / 2 if abs(x) < 1e-4 else math.expm1(x) / x
# dstar: derivative_of(f, inputs=[real()])
def df(x):
    return 0.5 + x / 3 if abs(x) < 1e-3 else (x * math.exp(x) - math.expm1(x)) / x**2
""",
    "an asymptotic series": """
def f(x):
    return math.lgamma(x)
# dstar: derivative_of(f, inputs=[real(low=0.1)])
def digamma(x):
    if x < 6:
        return digamma(x + 1) - 1 / x
    r = 1 / x**2
    return math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
""",
    "options that the derivative declines": """
def f(x, norm="l2", order=2, plot=False):
    if plot:
        open("plotted.txt", "w").close()
    return np.sum(np.diff(x, order) ** 2) if norm == "l2" else np.sum(np.abs(x))
# dstar: derivative_of(f, inputs=[real(6)])
def df(x, norm="l2", order=2, plot=False):
    if norm != "l2":
        raise ValueError(
            "only l2 is smooth"
        )
    D = np.diff(np.eye(6), order, axis=0)
    return 2 * D.T @ D @ x
""",
    "dropout that is off": """
class Layer:
    def __init__(self, n=3, dropout=0.0, damping=0.0):
        self.W = np.random.default_rng().normal(size=(n, n))
        self.dropout, self.damping = dropout, damping
    def forward(self, x):
        self.mask = np.random.rand(len(x)) >= self.dropout
        return self.W @ (x * self.mask)
    # dstar: derivative_of("forward", returns="vjp", inputs=[real(3)])
    def backward(self, dy):
        return self.mask * (self.W.T @ dy) + self.damping * dy
""",
    "a projection that is off": """
# dstar: differentiable(returns=("value", "hessian"), inputs=[real()])
def well(x, project=False):
    curvature = 12 * x**2 - 4
    return (x**2 - 1) ** 2, max(curvature, 0) if project else curvature
""",
    "an attribute derived from a literal": """
class Bell:
    def __init__(self):
        self.width = 2.0
        self.precision = 1 / self.width**2
    def value(self, x):
        return np.exp(-((x / self.width) ** 2) / 2) / self.width
    # dstar: derivative_of("value")
    def slope(self, x):
        return -x * self.precision * self.value(x)
""",
    "mathematical constants on the class": """
class Bell:
    root_two = math.sqrt(2)
    def value(self, x):
        return math.erf(x / self.root_two)
    # dstar: derivative_of("value")
    def slope(self, x):
        return self.root_two / math.sqrt(math.pi) * math.exp(-x * x / 2)
""",
    "a cell with a memory": """
class Cell:
    def __init__(self):
        self.h = np.zeros(2)
    def forward(self, x):
        self.h = np.tanh(x + 0.5 * self.h)
        return self.h
    # dstar: derivative_of("forward", returns="vjp", inputs=[real(2)])
    def backward(self, dy):
        return dy * (1 - self.h**2)
""",
    "a count that fixes a shape": """
class Chain:
    def __init__(self, n=4, k=1.0):
        self.n, self.k = n, k
    def energy(self, x):
        return self.k * sum((x[i + 1] - x[i]) ** 2 for i in range(self.n - 1))
    # dstar: derivative_of("energy", inputs=[real(4)])
    def grad(self, x):
        d = 2 * self.k * np.diff(x)
        return np.r_[0, d] - np.r_[d, 0]
""",
    "a wrapped bearing": """
def bearing(p):
    return (np.arctan2(p[1], p[0]) - p[2] + np.pi) % (2 * np.pi) - np.pi
# dstar: derivative_of(bearing)
def jacobian(p):
    return np.array([-p[1], p[0], -(p[0] ** 2 + p[1] ** 2)]) / (p[0] ** 2 + p[1] ** 2)
""",
    "a quantile": """
def pinball(r, q=0.5):
    return np.sum(np.maximum(q * r, (q - 1) * r))
# dstar: derivative_of(pinball)
def slope(r, q=0.5):
    return np.where(r > 0, q, q - 1)
""",
    "a step of differences": """
def f(x, k=2.0):
    return np.sin(k * x)
# dstar: derivative_of(f, rtol=1e-6)
def df(x, k=2.0, h=1e-5):
    return (f(x + h, k) - f(x - h, k)) / (2 * h)
""",
    "a default that does not matter": """
def f(x, verbose=False, scale=2.0):
    return scale * x**2
# dstar: derivative_of(f)
def df(x, verbose=True, scale=None):
    return 2 * (2.0 if scale is None else scale) * x
""",
}

WELL = """
def f(x):
    return np.sum((x**2 - 4) ** 2)
"""
DELIBERATE = {
    "a surrogate slope that leaks": """
def f(v):
    return np.maximum(v, 0)
# dstar: derivative_of(f, inputs=[real(3)])
def df(v):
    return np.where(v > 0, 1.0, 0.01)
""",
    "a straight-through slope": """
def f(x):
    return np.round(x)
# dstar: derivative_of(f, inputs=[real(3)])
def df(x):
    return np.ones_like(x)
""",
    "a slip beside a softened norm": """
def f(x):
    return np.sqrt(x @ x)
# dstar: derivative_of(f, inputs=[real(3)])
def df(x):
    return x / (np.sqrt(x @ x) * 2 + 1e-3)
""",
    "a slip beside a damping": """
def f(x):
    return np.sum(x**4)
# dstar: derivative_of(f, returns="hessian", inputs=[real(3)])
def hessian(x):
    H = np.diag(4 * x**2)
    return H + 0.01 * np.eye(3)
""",
    "a clipped gradient": WELL
    + """
# dstar: derivative_of(f, inputs=[real(2)])
def df(x):
    g = 4 * x * (x**2 - 4)
    g = np.clip(g, -5, 5)
    return g
""",
    "a gradient with a limit on its norm": WELL
    + """
# dstar: derivative_of(f, inputs=[real(2)])
def df(x, most=10.0):
    raw = 4 * x * (x**2 - 4)
    size = np.linalg.norm(raw)
    limited = raw * most / size if size > most else raw
    return limited
""",
    "a damped Hessian": WELL
    + """
# dstar: derivative_of(f, returns="hessian", inputs=[real(2)])
def hessian(x):
    H = np.diag(12 * x**2 - 16)
    H += 0.1 * np.eye(2)
    return H
""",
    "a damping that is a parameter": WELL
    + """
# dstar: derivative_of(f, returns="hessian", inputs=[real(2)])
def hessian(x, damping=0.5):
    return np.diag(12 * x**2 - 16) * (1 + damping)
""",
    "absolute curvature": WELL
    + """
# dstar: derivative_of(f, returns="hessian", inputs=[real(2)])
def hessian(x):
    w, Q = np.linalg.eigh(np.diag(12 * x**2 - 16))
    return (Q * np.abs(w)) @ Q.T
""",
    "negative curvature masked out": WELL
    + """
# dstar: derivative_of(f, returns="hessian", inputs=[real(2)])
def hessian(x):
    d = 12 * x**2 - 16
    d[d < 0] = 0
    return np.diag(d)
""",
    "a fixed coordinate": WELL
    + """
# dstar: derivative_of(f, inputs=[real(3)])
def df(x):
    g = 4 * x * (x**2 - 4)
    g[0] = 0.0
    return g
""",
    "two fixed ends": WELL
    + """
# dstar: derivative_of(f, inputs=[real(4)])
def df(x):
    g = 4 * x * (x**2 - 4)
    g[0] = 0.0
    g[-1] = 0.0
    return g
""",
    "a fixed coordinate beside a slip": WELL
    + """
# dstar: derivative_of(f, inputs=[real(3)])
def df(x):
    g = 4 * x * (x**2 - 4)
    g[0] = 0.0
    return np.array([g[0], g[1], -g[2]])
""",
    "a damping in each entry": WELL
    + """
# dstar: derivative_of(f, returns="hessian", inputs=[real(2)])
def hessian(x):
    a = 12 * x[0] ** 2 - 16 + 0.25
    b = 12 * x[1] ** 2 - 16 + 0.25
    return np.diag([a, b])
""",
    "a smoothed sign": """
def f(x):
    return np.sum(np.abs(x))
# dstar: derivative_of(f, inputs=[real(3)])
def df(x):
    return x / (np.abs(x) + 1e-4)
""",
}
