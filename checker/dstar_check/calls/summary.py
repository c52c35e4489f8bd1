"""One result for each pair, where a run has checked it on several objects or closures."""

from dstar_check.results import Result, is_unmatched_guess

RANK = {"fail": 0, "pass": 1, "inconclusive": 2, "error": 3}


def merged(results: list[Result]) -> list[Result]:
    """In the order of their files and lines. A guess that matched nothing is left out."""
    best: dict[object, Result] = {}
    for each in sorted(results, key=lambda result: RANK[result.status]):
        if not is_unmatched_guess(each):
            best.setdefault((each.file, each.line, each.function, each.derivative), each)
    return sorted(best.values(), key=lambda each: (each.file, each.line))
