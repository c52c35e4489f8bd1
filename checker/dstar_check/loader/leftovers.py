"""What a file leaves behind in libraries, which only a new process can undo."""

import ast
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dstar_check.loader import verbs
from dstar_check.loader.effects import base_name, called_name, holder_of
from dstar_check.loader.modules import Loaded
from dstar_check.loader.origins import imports_in, root_of, statements_in
from dstar_check.loader.project import COMMON, Project
from dstar_check.loader.slices import Script
from dstar_check.loader.steps import blocks_of

# These are put back after each file.
_RESTORED = ("sys.path", "sys.argv", "sys.std", "os.environ", "decimal", "numpy.seterr", "warnings")


@dataclass
class Leftovers:
    is_spent: bool = False  # a library's settings were changed, so no job may follow
    only_for: str | None = None  # this file has used a library whose state is unknown

    def note(self, file: str, modules: Iterable[Loaded], project: Project) -> None:
        for loaded in modules:
            script = loaded.script
            simple = [step.node for step in loaded.done if not any(blocks_of(step.node))]
            nodes = loaded.tree.body if loaded.is_whole else simple
            roots = {root_of(each) for _, _, each in imports_in(nodes, script.package)}
            roots &= sys.modules.keys() - COMMON
            if any(project.is_library(each) and not verbs.is_standard(each) for each in roots):
                self.only_for = file
            changed = {each for node in statements_in(nodes) for each in _changed(node, script)}
            changed.update(*(step.impact.sure.modules - COMMON for step in loaded.done))
            lasting = (e for e in changed if not (e.startswith(_RESTORED) or verbs.is_outward(e)))
            self.is_spent |= any(map(project.is_library, lasting))


def _changed(node: ast.AST, script: Script) -> Iterator[str]:
    """The imported things that a statement may change, wherever it stands."""
    targets: list[ast.AST] = []
    if isinstance(node, ast.Assign | ast.AugAssign):
        stored = node.targets if isinstance(node, ast.Assign) else [node.target]
        targets += [each for each in stored if not isinstance(each, ast.Name)]
    elif isinstance(node, ast.Expr) and isinstance(call := node.value, ast.Call) and _sets(call):
        targets += call.args[:1] if called_name(call) == "setattr" else [call.func]
    for holder in map(holder_of, targets):
        # After a star import, a function's own variables would all look imported.
        if script.origins.is_imported(base_name(holder) or ""):
            yield from script.origins.of(holder)


def _sets(call: ast.Call) -> bool:
    return (verbs.sets(call) or verbs.registers(call)) and not verbs.is_cosmetic(call)


LEFTOVERS = Leftovers()
