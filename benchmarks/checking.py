"""How long `dstar-check` takes from a cold start: the median of five runs of the command."""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COURSE = (Path(__file__).parents[1] / "examples" / "course.py").read_text()
MENDED = COURSE.replace("+ np.dot(w, v) * d_uu", "- np.dot(w, v) * d_uu")
LARGE = """
import numpy as np

def f(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

# dstar: derivative_of(f, inputs={"x": real(100_000)})
def gradient(x):
    gap, g = x[1:] - x[:-1] ** 2, np.zeros_like(x)
    g[1:] += 200 * gap
    g[:-1] -= 400 * x[:-1] * gap + 2 * (1 - x[:-1])
    return g
"""
CHAIN = """
import math

def f(x):
    for _ in range(STEPS):
        x = x + math.sin(x) / STEPS
    return x

# dstar: derivative_of(f)
def df(x):
    slope = 1.0
    for _ in range(STEPS):
        slope *= 1 + math.cos(x) / STEPS
        x = x + math.sin(x) / STEPS
    return slope
"""
HELPERS = """
import numpy as np

def normalised(v):
    return v / np.linalg.norm(v)

def spread(v):
    return np.sqrt(np.mean((v - np.mean(v)) ** 2))

def blend(a, b, share=0.3):
    return share * a + (1 - share) * b

def damped(t):
    return np.exp(-RATE * t) * np.cos(t)

class Filter:
    def __init__(self, gain):
        self.gain = gain

    def response(self, w):
        return self.gain / np.sqrt(1 + w * w)

    def phase(self, w):
        return -np.arctan(RATE * w)
"""
PAIRS = """
def stored_energy(strain):
    return np.sum(np.cosh(RATE * strain))

def stress(strain):
    return RATE * np.sinh(RATE * strain)

def predict(s):
    return np.array([s[0] + RATE * np.cos(s[1]), s[1]])

def transition_matrix(s):
    return np.array([[1, -RATE * np.sin(s[1])], [0, 1]])
"""


def staged(count: int) -> str:
    """A chain written out as named stages, with a wrong sign in the middle one."""
    forward = [f"    x{n + 1} = x{n} + math.sin(x{n}) / {count}\n" for n in range(count)]
    signs = ["-" if n == count // 2 else "+" for n in range(count)]
    slopes = [
        f"    dx{n + 1} = dx{n} {sign} math.cos(x{n}) * dx{n} / {count}\n"
        for n, sign in enumerate(signs)
    ]
    both = "".join(a + b for a, b in zip(forward, slopes, strict=True))
    return (
        f"import math\n\ndef f(x0):\n{''.join(forward)}    return x{count}\n\n"
        f"# dstar: derivative_of(f)\ndef df(x0):\n    dx0 = 1.0\n{both}    return dx{count}\n"
    )


def unmarked(count: int) -> list[str]:
    """Every fifth file has pairs. The rest compute too, so they have to be searched."""
    return [
        (HELPERS + PAIRS * (n % 5 == 0)).replace("RATE", str(1 + n / count)) for n in range(count)
    ]


def seconds(files: list[str], *flags: str, runs: int = 5, package: str = "") -> float:
    command, times = Path(sys.executable).with_name("dstar-check"), []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            if package:
                Path(folder, package).mkdir()
                Path(folder, package, "__init__.py").touch()
            for number, text in enumerate(files):
                Path(folder, package, f"model_{number}.py").write_text(text)
            start = time.perf_counter()
            subprocess.run([command, *flags], cwd=folder, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    # This comes first, since the peak is that of every process that has ended so far.
    wrong = LARGE.replace("100_000", "10_000").replace("400 *", "200 *")
    time_taken = seconds([wrong], "--fix", runs=1)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"{time_taken:6.2f} s  a wrong gradient of 10,000 inputs, repaired in {peak:.0f} MB")
    print(f"{seconds([staged(500)], '--fix', runs=1):6.2f} s  500 stages, blamed and repaired")
    print(f"{seconds([MENDED]):6.2f} s  the course example, mended")
    print(f"{seconds([COURSE], '--fix'):6.2f} s  the course example, blamed and repaired")
    print(f"{seconds([LARGE]):6.2f} s  a gradient of 100,000 inputs")
    for count in (20, 200):
        print(f"{seconds([MENDED] * count, runs=1):6.2f} s  {count} files")
    for count in (20, 200):
        taken = seconds(unmarked(count), "--discover", runs=1, package="kit")
        print(f"{taken:6.2f} s  --discover on a package of {count} files")
    for steps in (200, 2000):
        print(f"{seconds([CHAIN.replace('STEPS', str(steps))], runs=1):6.2f} s  {steps} steps")


if __name__ == "__main__":
    main()
