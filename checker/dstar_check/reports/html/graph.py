"""The graph of stages, in columns from left to right."""

from collections import defaultdict

from dstar_check.reports.html.markup import SIGNS, Markup, clipped, figure, svg, tag
from dstar_check.reports.html.source import describe
from dstar_check.results import StageScore

MOST_STAGES, LONGEST_NAME = 60, 18
HEIGHT, PITCH, GAP = 24, 38, 56


def _parents(stages: list[StageScore]) -> list[list[int]]:
    """A name means the last stage before it that has that name."""
    latest: dict[str, int] = {}
    parents = []
    for index, stage in enumerate(stages):
        parents.append([latest[name] for name in stage.uses if name in latest])
        latest[stage.name] = latest[stage.name.partition("[")[0]] = index
    return parents


def _chosen(stages: list[StageScore], parents: list[list[int]]) -> list[int]:
    """Of too many: the first wrong ones, what they use, and then the last."""
    wrong = [i for i, each in enumerate(stages) if each.status in ("wrong", "suspect")]
    wrong = wrong[: MOST_STAGES // 2]
    order = wrong + [p for i in wrong for p in parents[i]] + list(range(len(stages)))[::-1]
    return sorted(list(dict.fromkeys(order))[:MOST_STAGES])


def stage_graph(stages: list[StageScore]) -> Markup | None:
    if not stages:
        return None
    parents = _parents(stages)
    depths: dict[int, int] = {}
    columns = defaultdict(list)
    for i in _chosen(stages, parents):
        parents[i] = [p for p in parents[i] if p in depths]
        depths[i] = max((depths[p] + 1 for p in parents[i]), default=0)
        columns[depths[i]].append(i)
    width = 36 + 8 * min(LONGEST_NAME, max(len(stages[i].name) for i in depths))
    height = PITCH * max(map(len, columns.values()))
    ys: dict[int, float] = {}
    for _, column in sorted(columns.items()):
        column.sort(key=lambda i: sum(ys[p] for p in parents[i]) / max(len(parents[i]), 1))
        ys |= {i: height * (n + 0.5) / len(column) for n, i in enumerate(column)}
    edges, nodes = [], []
    for i, y in ys.items():
        stage, x = stages[i], 2 + depths[i] * (width + GAP)
        for p in parents[i]:
            start = 2 + depths[p] * (width + GAP) + width
            # A long edge bows, so as not to seem to end at a stage that it passes.
            bow = 0 if depths[i] - depths[p] == 1 else PITCH * (0.7 if y < ys[p] else -0.7)
            bend = f"{start + GAP / 2},{ys[p] + bow:.0f} {x - GAP / 2},{y + bow:.0f}"
            path = f"M{start},{ys[p]:.0f} C{bend} {x},{y:.0f}"
            edges.append(tag("path", f"edge {stages[p].status}", d=path))
        label = f"{SIGNS[stage.status]} {clipped(stage.name, LONGEST_NAME)}"
        parts = (
            tag("title", "", f"{stage.name}, line {stage.span.line}: {describe(stage)}"),
            tag("rect", x=x, y=y - HEIGHT / 2, width=width, height=HEIGHT, rx=5),
            tag("text", "middle", label, x=x + width / 2, y=y + 4),
        )
        nodes.append(tag("g", f"node {stage.status}", parts))
    caption = "Each stage uses those joined to it on its left. ✓ right, ✗ wrong, "
    caption += "○ unpaired: it matches nothing in the function, which is no fault."
    if len(depths) < len(stages):
        caption += f" {len(depths)} of {len(stages)} stages are shown."
    across = len(columns) * (width + GAP) - GAP + 4
    return figure("graph", "Stages", svg("Graph of stages", across, height, edges, nodes), caption)
