"""How much longer a program runs under `dstar-run`, the checks themselves aside."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROUNDS = 3
TIMED = """\
import time
started = time.process_time()
{}
print(time.process_time() - started)
"""
PROGRAMS = {
    "A loop of scalar functions, with a closure in each step": """
import math
def energy(r): return 1 / r**2 + math.cos(r)
def force(r): return 2 / r**3 + math.sin(r)
def step(r, v):
    def kicked(u): return u + 1e-3 * force(r)
    return r + 1e-3 * v, kicked(v)
r, v, total = 2.0, 0.0, 0.0
for _ in range(10_000_000):
    r, v = step(r, v)
    total += energy(r)
""",
    "Many small fits with SciPy": """
import numpy as np
from scipy.optimize import minimize
def valley(x): return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
def slope(x):
    gap, out = x[1:] - x[:-1] ** 2, np.zeros_like(x)
    out[1:] += 200 * gap
    out[:-1] -= 400 * x[:-1] * gap + 2 * (1 - x[:-1])
    return out
for start in np.random.default_rng(0).normal(size=(700, 8)):
    minimize(valley, start, jac=slope)
""",
    "Gradient descent on 80 MB of data": """
import numpy as np
def loss(w, X, y): return np.mean(np.logaddexp(0, -y * (X @ w)))
def gradient(w, X, y): return -X.T @ (y / (1 + np.exp(y * (X @ w)))) / len(y)
rng = np.random.default_rng(0)
X, y, w = rng.normal(size=(500_000, 20)), rng.choice([-1.0, 1.0], 500_000), np.zeros(20)
for _ in range(250):
    loss(w, X, y)
    w = w - gradient(w, X, y)
""",
}


def seconds(command: list[str], folder: str) -> float:
    """Of the processor, as the program itself reports them. The checks come after that."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        return float(process.stdout.readline())


def main() -> None:
    watcher = [str(Path(sys.executable).with_name("dstar-run")), "--timeout", "0.5"]
    print("| Program | Alone, s | Watched, s | Ratio |\n| --- | --- | --- | --- |")
    for title, text in PROGRAMS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "program.py").write_text(TIMED.format(text))
            commands = [sys.executable, "program.py"], [*watcher, "program.py"]
            times = [[seconds(each, folder) for each in commands] for _ in range(ROUNDS)]
        alone, watched = map(min, zip(*times, strict=True))
        print(f"| {title} | {alone:.1f} | {watched:.1f} | {watched / alone:.2f} |", flush=True)


if __name__ == "__main__":
    main()
