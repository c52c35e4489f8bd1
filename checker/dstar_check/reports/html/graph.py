"""The graph of stages, in columns from left to right."""

from dstar_check.reports.html.markup import SIGNS, Markup, clipped, figure, svg, tag
from dstar_check.reports.html.source import describe
from dstar_check.results import StageScore

MOST_STAGES, LONGEST_NAME = 60, 18
HEIGHT, PITCH, LANE, GAP = 24, 36, 10, 48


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


def _heights(depths: dict[int, int], parents: list[list[int]]) -> dict[tuple[int, int], float]:
    """By stage and column, from the middle. A stage keeps a lane clear up to its last use."""
    ends = dict(depths)
    for i, depth in depths.items():
        ends |= {p: max(ends[p], depth - 1) for p in parents[i]}
    ys: dict[tuple[int, int], float] = {}
    for depth in range(max(depths.values()) + 1):
        sources = {i: parents[i] if depths[i] == depth else [i] for i in depths}
        wanted = {
            i: sum(ys[p, depth - 1] for p in before) / max(len(before), 1)
            for i, before in sources.items()
            if depths[i] <= depth <= ends[i]
        }
        room = {i: PITCH if depths[i] == depth else LANE for i in wanted}
        y = -sum(room.values()) / 2
        for i in sorted(wanted, key=wanted.__getitem__):
            ys[i, depth], y = y + room[i] / 2, y + room[i]
    return ys


def stage_graph(stages: list[StageScore]) -> Markup | None:
    if not stages:
        return None
    parents = _parents(stages)
    depths: dict[int, int] = {}
    for i in _chosen(stages, parents):
        parents[i] = [p for p in parents[i] if p in depths]
        depths[i] = max((depths[p] + 1 for p in parents[i]), default=0)
    width = 36 + 8 * min(LONGEST_NAME, max(len(stages[i].name) for i in depths))
    ys = _heights(depths, parents)
    height = 2 * max(map(abs, ys.values())) + PITCH
    edges, nodes = [], []
    for (i, depth), y in ys.items():
        stage, x, y = stages[i], 2 + depth * (width + GAP), y + height / 2
        is_lane = depth > depths[i]
        for p in [i] if is_lane else parents[i]:
            start = ys[p, depth - 1] + height / 2
            path = f"M{x - GAP},{start} C{x - GAP / 2},{start} {x - GAP / 2},{y} {x},{y}"
            edges.append(tag("path", f"edge {stages[p].status}", d=path + f" h{width}" * is_lane))
        if is_lane:
            continue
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
    across = max(depths.values()) * (width + GAP) + width + 4
    return figure("graph", "Stages", svg("Graph of stages", across, height, edges, nodes), caption)
