"""Time `compiled` on whole programs beside JAX, PyTorch and CasADi, on one core.

The output is a Markdown table. The exit code is 1 if a tool crashes or a peer disagrees with dstar.
"""

import argparse
import os
import sys

from benchmarks.programs.measuring import measure
from benchmarks.programs.suite import PROGRAMS
from benchmarks.programs.tables import cells_of, heading, line, mean_of, titles_of
from benchmarks.programs.workers import PEERS, import_once


def parsed():
    parser = argparse.ArgumentParser("python -m benchmarks.programs", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(PROGRAMS)}")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=["JAX", "PyTorch", "CasADi"])
    parser.add_argument("--limit", type=float, default=30, help="seconds for a peer's first call")
    parser.add_argument("--small", action="store_true", help="tiny sizes, to check agreement")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in PROGRAMS]:
        parser.error(f"there is no program {unknown[0]}; choose from {', '.join(PROGRAMS)}")
    return options


def keep_to_one_core():
    """The processes that start later inherit this."""
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    else:
        print("This system cannot pin a process, so JAX may use more cores.", file=sys.stderr)


def keep_freed_memory():
    """Or glibc returns each large temporary to the system, and the times are of page faults."""
    os.environ.update(MALLOC_MMAP_MAX_="0", MALLOC_ARENA_MAX="1", MALLOC_TRIM_THRESHOLD_=str(2**32))


def main():
    options = parsed()
    keep_to_one_core()
    keep_freed_memory()
    import_once(PEERS[tool][0] for tool in options.peers)
    print(heading(*titles_of(options.peers)), flush=True)
    rows, has_failed = [], False
    for name in options.names or PROGRAMS:
        found = measure(name, options.peers, options.small, options.limit)
        rows.append(cells_of(found, options.peers))
        has_failed |= found.has_failed
        print(line(name, *rows[-1]), flush=True)
    print(line("Geometric mean", *map(mean_of, zip(*rows, strict=True))))
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
