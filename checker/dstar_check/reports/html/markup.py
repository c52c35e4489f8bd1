"""Building HTML in which every plain string is text."""

import html
import re
from collections.abc import Iterable

LEAST_SCALE = 0.55
SIGNS = {
    **dict.fromkeys(("pass", "right"), "✓"),
    **dict.fromkeys(("fail", "wrong"), "✗"),
    **dict.fromkeys(("error", "warning"), "!"),
    **dict.fromkeys(("inconclusive", "suspect"), "?"),
    "unpaired": "○",
}
_UNFIT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


class Markup(str):
    """What `tag` has made, and so is not escaped again."""


Content = str | Iterable["Content"] | None


def join(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(html.escape(_UNFIT.sub("\ufffd", content)))
    return Markup("".join(map(join, content or ())))


def tag(name: str, kind: str = "", /, *content: Content, **attributes: object) -> Markup:
    """An element of the class `kind`."""
    pairs = "".join(
        f' {key.replace("_", "-")}="{join(f"{value:.5g}" if type(value) is float else str(value))}"'
        for key, value in {"class": kind or None, **attributes}.items()
        if value is not None
    )
    return Markup(f"<{name}{pairs}>{join(content)}</{name}>")


def prose(message: str) -> Markup:
    """A message, with its backquoted parts as code."""
    parts = re.split(r"`([^`]+)`", message)
    return join(tag("code", "", part) if i % 2 else part for i, part in enumerate(parts))


def badge(status: str, text: str) -> Markup:
    return tag("span", f"badge {status}", f"{SIGNS.get(status, '')} {text}")


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def svg(label: str, width: float, height: float, *content: Content) -> Markup:
    """It shrinks to fit a narrow page. Where that would make it unreadable, it scrolls."""
    size = {"width": round(width), "style": f"min-width: {LEAST_SCALE * width:.0f}px"}
    box = f"0 0 {width:.0f} {height:.0f}"
    drawing = tag("svg", "", *content, viewBox=box, **size, role="img", aria_label=label)
    return tag("div", "scroll", drawing)


def figure(kind: str, title: str, body: Content, caption: Content) -> Markup:
    return tag("figure", kind, tag("h3", "", title), body, tag("figcaption", "", caption))
