"""Generated code beside that of CasADi, wrenfold, SymPy and JAX. Needs `fork` and a C compiler.

uv run --group peers python benchmarks/generation.py [PREFIX ...] [--plot FILE]
"""

import argparse
import json
import multiprocessing
import signal
import sys
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from peers import report, timing
from peers.task import Task
from problems import PROBLEMS

ROUNDS = 10


def _serve(tool: str, task: Task, expected: Any, limit: int, pipe: Connection) -> None:
    """In a child process, which an alarm ends if generating takes too long."""
    signal.alarm(limit)
    built = import_module(f"peers.with_{tool}").build(task)
    if built.batched:
        built.batched()
    signal.alarm(0)
    found = timing.joined(built.single())
    timing.require_equal(found, found if expected is None else expected)
    runs = timing.in_python(built) | (timing.in_c(built.c, task, found) if built.c else {})
    counted = {} if built.operations is None else {"operations": built.operations}
    pipe.send(({"seconds": built.seconds, **counted}, found))
    while pipe.recv():
        pipe.send({key: timing.least(run) / points for key, (run, points) in runs.items()})


def compare(task: Task, limits: dict[str, int]) -> dict[str, dict[str, float]]:
    """The figures of the generators that finish. They are timed in turns, to share any noise."""
    context = multiprocessing.get_context("fork")
    figures, children, expected = {}, {}, None
    for tool, limit in limits.items():
        pipe, theirs = context.Pipe()
        arguments = (tool, task, expected, limit, theirs)
        child = context.Process(target=_serve, args=arguments, daemon=True)
        child.start()
        theirs.close()
        try:
            figures[tool], found = pipe.recv()
        except EOFError:
            child.join()
            if child.exitcode != -signal.SIGALRM:
                sys.exit(f"{tool} failed on {task.problem.name}")
        else:
            children[tool], expected = (child, pipe), found if expected is None else expected
    for _ in range(ROUNDS):
        for tool, (_, pipe) in children.items():
            pipe.send(True)
            for key, time in pipe.recv().items():
                figures[tool][key] = min(time, figures[tool].get(key, time))
    for child, pipe in children.values():
        pipe.send(False)
        child.join()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", help="of the names of problems")
    parser.add_argument("--peers", nargs="*", choices=report.PEERS, default=report.PEERS)
    parser.add_argument("--limit", type=int, default=30, help="seconds for a peer to generate")
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("--json", metavar="FILE", type=Path, help="every figure of every peer")
    options = parser.parse_args()
    tools = ["dstar", *options.peers]
    for tool in tools:
        try:
            import_module(f"peers.with_{tool}")
        except ModuleNotFoundError as error:
            parser.error(f"{error.name} is not installed; use `uv run --group peers`")
    results: report.Results = {}
    too_slow = set()  # a peer that ran out of time is spared the larger sizes
    for problem in PROBLEMS:
        if not problem.name.startswith(tuple(options.prefixes) or ""):
            continue
        # CasADi has no limit, so that every problem has a peer.
        limits = {
            tool: 0 if tool in ("dstar", "casadi") else options.limit
            for tool in tools
            if (tool, problem.family) not in too_slow
        }
        row = results[problem.name] = compare(Task(problem), limits)
        too_slow |= {(tool, problem.family) for tool in limits if tool not in row}
        for tool in limits:
            listed = ", ".join(f"{key} {value:.4g}" for key, value in row.get(tool, {}).items())
            print(f"{problem.name:16}{tool:9}{listed or 'out of time'}", file=sys.stderr)
        if options.json:
            options.json.write_text(json.dumps(results, indent=1))
    print(report.tables(results))
    if options.plot:
        report.plot(results, options.plot)


if __name__ == "__main__":
    main()
