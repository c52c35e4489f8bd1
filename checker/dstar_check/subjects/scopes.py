"""The local variables that a `check` comment inside a function names."""

import ast
from typing import Any

from dstar_check.discovery.guess import Guess
from dstar_check.discovery.reader import Reader, UnreadableError
from dstar_check.discovery.sites import site_at
from dstar_check.loader.effects import effects_of
from dstar_check.loader.modules import Loaded
from dstar_core.comments import CommentMark
from dstar_core.errors import MarkError


def local_values(comment: CommentMark, loaded: Loaded) -> dict[str, Any]:
    """As they are at the comment. Of the function, only the statements that they need are run."""
    site = site_at(loaded.tree, comment.span.line)
    if (
        comment.definition_line
        or not site.scope
        or comment.span.column <= site.scope.col_offset + 1
    ):
        return {}
    names = sorted(effects_of(comment.call).reads & site.locals)
    if not names:
        return {}
    function, derivative, *_ = (*map(ast.unparse, comment.call.args), "None", "None")
    reader = Reader(Guess(function, derivative, comment.span.line, owner=site.owner), loaded)
    together = ast.parse(f"[{', '.join(names)}]", mode="eval").body  # so that they share one draw
    try:
        return dict(zip(names, reader.value_at(together, site), strict=True))
    except (UnreadableError, NameError) as error:
        if loaded.namespace.keys() >= set(names):  # it means the module's names
            return {}
        raise MarkError(
            f"this mark cannot be checked: {getattr(error, 'message', error)}"
        ) from None
