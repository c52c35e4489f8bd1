"""All tools on one program: whether they agree, and how long they take."""

import os
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec

from benchmarks.programs.suite import PROGRAMS
from benchmarks.programs.workers import DSTAR, FUNCTION, PEERS, Failure, NoResult, Worker

AGREEMENT = 1e-9  # of a block's largest entry
FEWEST_ROUNDS, MOST_ROUNDS = 3, 15
PATIENCE = 5.0  # seconds of timing, after which only the fewest rounds are completed
DSTAR_LIMIT = 120.0  # seconds


@dataclass
class Measurement:
    seconds: dict = field(default_factory=dict)  # of a call, by tool
    missing: dict = field(default_factory=dict)  # the `NoResult` of each tool that has no time
    first_call: float | None = None
    from_cache: float | None = None

    @property
    def has_failed(self):
        reasons = self.missing.values()
        return DSTAR in self.missing or any(isinstance(each, Failure) for each in reasons)


def agree(ours, theirs):
    return len(ours) == len(theirs) and all(
        a.shape == b.shape and abs(a - b).max() <= AGREEMENT * abs(b).max()
        for a, b in zip(ours, theirs, strict=True)
    )


@contextmanager
def empty_cache():
    """For the processes that start from now on."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        yield


def measure(name, peers, is_small, limit):
    found, workers = Measurement(), {}
    if not PROGRAMS[name][1].get("sparse"):
        peers = [tool for tool in peers if tool != "CasADi"]
    with empty_cache(), ExitStack() as stack:

        def start(tool):
            if tool in PEERS and not find_spec(PEERS[tool][0]):
                raise NoResult("not installed")
            worker = Worker(tool, name, is_small, DSTAR_LIMIT if tool == DSTAR else limit)
            workers[tool] = stack.enter_context(worker)
            return worker.first_call()

        try:
            found.first_call, ours = start(DSTAR)
            workers[DSTAR].stop()
            found.from_cache, loaded = start(DSTAR)
            if not agree(loaded, ours):
                raise Failure("differs from the cache")
        except NoResult as reason:
            return Measurement(missing={DSTAR: reason})
        for tool in (FUNCTION, *peers):
            try:
                _, theirs = start(tool)
                if tool in PEERS and not agree(ours, theirs):
                    raise Failure("disagrees")
            except NoResult as reason:
                found.missing[tool] = reason
        take_turns(workers, found)
    if not any(tool in found.seconds for tool in peers):
        print(f"No peer confirms the result of {name}.", file=sys.stderr)
    return found


def take_turns(workers, found):
    """In rounds, so that a slow spell of the machine falls on all tools alike."""
    times, end = {tool: [] for tool in workers}, time.perf_counter() + PATIENCE
    for done in range(MOST_ROUNDS):
        if done >= FEWEST_ROUNDS and time.perf_counter() > end:
            break
        for tool in [each for each in workers if each not in found.missing]:
            try:
                times[tool].append(workers[tool].turn())
            except NoResult as reason:
                found.missing[tool] = reason
    found.seconds = {tool: min(times[tool]) for tool in workers if tool not in found.missing}
