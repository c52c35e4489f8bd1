"""What a verdict rests on, for the report."""

from dstar_check.codes import Code
from dstar_check.results import CheckEvidence, Finding, Related
from dstar_check.verdict.judge import Judge
from dstar_core.inputs.draws import is_drawn

UNREACHED = (Code.UNREACHED_BRANCH, Code.GUARDED_DOMAIN)


def evidence_of(judge: Judge, warnings: list[Finding]) -> CheckEvidence:
    declaration, guessed = judge.subject.declaration, judge.subject.guessed
    samples = list(dict.fromkeys(each.sample for each in judge.comparisons))
    varied = list(dict.fromkeys(name for each in samples for name in each.variation.changes))
    names = dict.fromkeys([*declaration.parameters, *declaration.inputs])
    moved = {*varied, *(name.partition(".")[0] for name in varied)}
    fixed = [n for n in names if n not in moved and not is_drawn(declaration.inputs.get(n))]
    unreached = [
        Related(**vars(e.span), message=e.message) for e in warnings if e.code in UNREACHED
    ]
    origin = "guessed" if guessed else "declared"
    return CheckEvidence(len(samples), origin, list(guessed), varied, fixed, unreached)
