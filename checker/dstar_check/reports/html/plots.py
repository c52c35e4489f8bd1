"""The heat map of a derivative's entries, and its error against the step size."""

import math

from dstar_check.reports.html.markup import Markup, clipped, figure, svg, tag
from dstar_check.results import Cell, Pictures

LETTER, LONGEST_LABEL = 6.8, 28  # the width of a letter in pixels; letters
FLOOR = 16  # errors are drawn down to 1e-16
LEFT, TOP, WIDE, HIGH = 58, 26, 330, 176  # the plot's frame


def _cell(cell: Cell, x: float, y: float, side: int) -> Markup:
    facts = f"{cell.name}: {cell.status}"
    if cell.status != "unchecked":
        facts += f", expected {cell.expected:.8g}, found {cell.found:.8g}"
    box = {"x": x, "y": y, "width": side - 1, "height": side - 1}
    parts, middle = [tag("title", "", facts)], x + side / 2
    if cell.status == "wrong":
        error = cell.error if math.isfinite(cell.error) else 2.0
        heat = min(max(1 + math.log10(max(error, 1e-9) / 2) / 3, 0.0), 1.0)
        parts.append(tag("rect", "", fill_opacity=0.2 + 0.5 * heat, **box))
        label = f"✗ {cell.error:.2g}" if side >= 56 else "✗"
    else:
        parts.append(tag("rect", "", **box))
        label = "?" if cell.status == "unchecked" else "✓" * (side >= 28)
    if label:
        parts.append(tag("text", "middle", label, x=middle, y=y + side / 2 + 3))
    return tag("g", f"cell {cell.status}", parts)


def heat_map(pictures: Pictures) -> Markup | None:
    if not pictures.rows or not pictures.columns:
        return None
    rows = [clipped(name, LONGEST_LABEL) for name in pictures.rows]
    columns = [clipped(name, LONGEST_LABEL) for name in pictures.columns]
    side = max(15, min(68, 240 // max(len(rows), len(columns))))
    left, longest = 10 + LETTER * max(map(len, rows)), LETTER * max(map(len, columns))
    upright = longest < side
    top = 20 if upright else 10 + longest
    parts = []
    for j, name in enumerate(columns):
        x = left + (j + 0.5) * side
        place = f"translate({x:.0f} 13)"
        if not upright:
            place = f"translate({x + 3:.0f} {top - 5:.0f}) rotate(-90)"
        parts.append(tag("text", "middle" * upright, name, transform=place))
    for i, (name, cells) in enumerate(zip(rows, pictures.cells, strict=True)):
        y = top + i * side
        parts.append(tag("text", "end", name, x=left - 6, y=y + side / 2 + 3))
        parts += [_cell(cell, left + j * side, y, side) for j, cell in enumerate(cells)]
    what = "products with random directions" if pictures.along_directions else "entries"
    caption = f"Wrong {what} at one point: {pictures.wrong:,} of {pictures.compared:,}."
    if pictures.wrong:
        caption += " The stronger the shade, the larger the relative error."
    if pictures.compared > len(rows) * len(columns):
        caption += " Each cell shows the worst of its block."
    if any(cell.status == "unchecked" for cells in pictures.cells for cell in cells):
        caption += " ? was not compared."
    drawing = svg(caption, left + side * len(columns), top + side * len(rows), parts)
    return figure("heat", f"Entries of the {pictures.part}", drawing, caption)


def _x(size: float) -> float:
    return LEFT + WIDE * (math.log10(size) + 12.5) / 12


def _y(error: float) -> float:
    return TOP + HIGH * (1 - math.log10(min(max(error, 10.0**-FLOOR), 10))) / (FLOOR + 1)


def _curve(kind: str, points: list[tuple[float, float]]) -> Markup:
    line = " ".join(f"{_x(size):.1f},{_y(error):.1f}" for size, error in points)
    dots = [
        tag("circle", "", tag("title", "", f"step {h:g}: error {e:.2g}"), cx=_x(h), cy=_y(e), r=3)
        for h, e in points
    ]
    return tag("g", f"curve {kind}", tag("polyline", points=line), dots)


def step_plot(pictures: Pictures) -> Markup | None:
    if not pictures.steps:
        return None
    parts, bottom = [], TOP + HIGH
    for power in range(0, FLOOR + 1, 4):
        y = _y(10.0**-power)
        parts.append(tag("path", "grid", d=f"M{LEFT},{y:.1f} h{WIDE}"))
        parts.append(tag("text", "end", f"1e-{power}" if power else "1", x=LEFT - 5, y=y + 4))
    for power in range(2, 13, 2):
        x = _x(10.0**-power)
        parts.append(tag("path", "grid", d=f"M{x:.1f},{TOP} v{HIGH}"))
        parts.append(tag("text", "middle", f"1e-{power}", x=x, y=bottom + 16))
    parts.append(tag("text", "middle", "step / scale of input", x=LEFT + WIDE / 2, y=bottom + 33))
    upward = f"translate(10 {TOP + HIGH / 2}) rotate(-90)"
    parts.append(tag("text", "middle", "relative error", transform=upward))
    steps = pictures.steps
    reference = [(each.size, each.reference) for each in steps if each.reference is not None]
    own = [(each.size, each.error) for each in steps]
    curves = [("hand-written", "wrong" if pictures.wrong else "right", own)]
    curves += [("generated", "reference", reference)] if reference else []
    for number, (name, kind, points) in enumerate(curves):
        x = LEFT + 140 * number
        parts.append(tag("g", f"curve {kind}", tag("polyline", points=f"{x},10 {x + 26},10")))
        parts += [tag("text", "", name, x=x + 32, y=14), _curve(kind, points)]
    caption = (
        "A wrong derivative levels off: no step brings the error down."
        if pictures.wrong
        else "A right derivative makes a V: rounding on the left, truncation (if any) on the right."
    )
    drawing = svg("Error against step size", LEFT + WIDE + 6, bottom + 40, parts)
    subject = ["Central differences against ", tag("code", "", pictures.subject), ". "]
    return figure("steps", "Error against step size", drawing, [subject, caption])
