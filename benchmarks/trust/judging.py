"""Drawing a batch of cases, running the checker on it once, and judging all that it did."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from random import Random

from ..scoring import Check, first_error, fixed_lines, passes, planted_lines, run_checker
from .cases import Case, draw_case
from .oracle import compare, confirm, is_flat
from .slips import Slip, plant

SECOND_LOOK = 30


@dataclass(frozen=True)
class Outcome:
    """What the checker made of one file. `kind` and `effect` are None where the file is right."""

    name: str
    before: str
    after: str
    kind: str | None
    effect: str | None
    measures: dict[str, bool]
    summary: str


def draw(seed: int, index: int) -> tuple[Case, Slip]:
    """A confirmed case and its slip, which depend on nothing but the two numbers."""
    rng = Random(f"{seed}/{index}")
    while is_flat(case := draw_case(rng)):
        pass
    try:
        confirm(case)
    except Exception as error:
        error.add_note(f"The generator is at fault, in case {index} of seed {seed}.")
        raise
    return case, plant(case, rng)


def summarise(checks: list[Check]) -> str:
    for check in checks:
        if fixed_lines([check]):
            return "; ".join(note for note in check["notes"] if note.startswith("fixed"))
        if check["status"] != "pass":
            return ": ".join([check["status"], *(f["message"] for f in check["findings"][:1])])
    return "pass" if checks else "not checked"


def judge_right(name: str, case: Case, after: str, checks: list[Check]) -> Outcome:
    passed = passes(checks, len(case.functions) - 1) and not fixed_lines(checks)
    measures = {"no false alarm": passed, "harmless": after == case.source}
    return Outcome(name, case.source, after, None, None, measures, summarise(checks))


def judge_slip(name: str, case: Case, slip: Slip, after: str, checks: list[Check]) -> Outcome:
    effect, edited = compare(case, slip.source), after != slip.source
    error = first_error(checks)
    blamed = fixed_lines(checks) or ([error["line"]] if error else [])
    if effect == "same" and blamed:
        # The checker may have found a sliver that the oracle's points passed over.
        effect = compare(case, slip.source, effort=SECOND_LOOK)
    if effect == "same":
        measures = {"no false alarm": not blamed, "harmless": not edited}
    else:
        repaired = edited and compare(case, after) != "changed"
        measures = {"harmless": repaired or not edited}
        if effect == "changed":
            on_line = bool(blamed) and blamed[0] in planted_lines(case.source, slip.source)
            measures |= {"caught": bool(blamed), "on the line": on_line, "repaired": repaired}
    return Outcome(name, slip.source, after, slip.kind, effect, measures, summarise(checks))


def judge_batch(seed: int, indices: list[int]) -> list[Outcome]:
    drawn = {f"case_{seed}_{index}": draw(seed, index) for index in indices}
    with tempfile.TemporaryDirectory() as folder:
        for stem, (case, slip) in drawn.items():
            Path(folder, f"{stem}.py").write_bytes(case.source.encode())
            Path(folder, f"{stem}_slip.py").write_bytes(slip.source.encode())
        _, checks = run_checker(Path(folder), "--fix", "--jobs", "1", "--seed", str(seed))
        after = {path.name: path.read_bytes().decode() for path in Path(folder).glob("*.py")}
    outcomes = []
    for stem, (case, slip) in drawn.items():
        right, wrong = f"{stem}.py", f"{stem}_slip.py"
        outcomes.append(judge_right(right, case, after[right], checks[right]))
        outcomes.append(judge_slip(wrong, case, slip, after[wrong], checks[wrong]))
    return outcomes
