"""How long `dstar-check` takes from a cold start: the median of five runs of the command."""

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


def seconds(files: list[str], *flags: str, runs: int = 5) -> float:
    command, times = Path(sys.executable).with_name("dstar-check"), []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            for number, text in enumerate(files):
                Path(folder, f"model_{number}.py").write_text(text)
            start = time.perf_counter()
            subprocess.run([command, *flags], cwd=folder, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    print(f"{seconds([MENDED]):6.2f} s  the course example, mended")
    print(f"{seconds([COURSE], '--fix'):6.2f} s  the course example, blamed and repaired")
    print(f"{seconds([LARGE]):6.2f} s  a gradient of 100,000 inputs")
    for count in (20, 200):
        print(f"{seconds([MENDED] * count, runs=1):6.2f} s  {count} files")
    for steps in (200, 2000):
        print(f"{seconds([CHAIN.replace('STEPS', str(steps))], runs=1):6.2f} s  {steps} steps")


if __name__ == "__main__":
    main()
