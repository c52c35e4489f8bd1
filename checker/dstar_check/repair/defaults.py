"""Giving a derivative the defaults that its function has."""

import ast
import math

from dstar_check.repair.edits import Candidate, Source, Splice
from dstar_check.subjects.subject import Subject
from dstar_check.verdict.defaults import Drift, default_of


def aligned_defaults(subject: Subject, drifts: tuple[Drift, ...]) -> Candidate | None:
    """It needs no trial: with each of these passed to it, the derivative has been right."""
    splices, nodes = [], []
    for drift in drifts:
        own, theirs = (
            default_of(subject.derivative, drift.name),
            default_of(subject.function, drift.twin),
        )
        if own is None:
            return None
        source, text = Source(own[0]), None
        is_finite = not isinstance(drift.wanted, float) or math.isfinite(drift.wanted)
        if type(drift.wanted) in (bool, int, float, str) and is_finite:
            text = repr(drift.wanted)
        # A name is known to the derivative if the function above it, in the same file, uses it.
        is_above = theirs and theirs[0].file == own[0].file and theirs[1].lineno < own[1].lineno
        if theirs and (is_above or isinstance(theirs[1], ast.Constant)):
            text = Source(theirs[0]).text(theirs[1])
        if text is None:
            return None
        splices.append(Splice(*source.range(own[1]), text))
        nodes.append(own[1])
    return Candidate(source, nodes[0], tuple(splices), 0.0, "", twins=tuple(nodes[1:]))
