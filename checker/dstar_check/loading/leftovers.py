"""What a file leaves behind in libraries, which only a new process can undo."""

import ast
import sys
from collections.abc import Iterable
from dataclasses import dataclass

from dstar_check.loading import verbs
from dstar_check.loading.effects import base_name, effects_of, holder_of
from dstar_check.loading.modules import Loaded
from dstar_check.loading.origins import root_of
from dstar_check.loading.project import COMMON, Project
from dstar_check.loading.slicing import Script

# These are put back after each file.
_RESTORED = ("sys.path", "sys.argv", "sys.std", "os.environ", "decimal", "numpy.seterr", "warnings")


@dataclass
class Leftovers:
    is_spent: bool = False  # a library's settings were changed, so no job may follow
    only_for: str | None = None  # this file has used a library whose state is unknown

    def note(self, file: str, modules: Iterable[Loaded], project: Project) -> None:
        for loaded in modules:
            roots = set(map(root_of, loaded.script.loads(loaded.done))) & sys.modules.keys()
            if any(project.is_library(n) and not verbs.is_standard(n) for n in roots - COMMON):
                self.only_for = file
            self.is_spent |= any(map(project.is_library, _changed(loaded)))


def _changed(loaded: Loaded) -> set[str]:
    """The imported things that the statements which ran, or their functions, may have changed."""
    script, found = loaded.script, set[str]()
    for step in loaded.done:
        found |= step.impact.sure.modules - COMMON
        functions = [n for n in ast.walk(step.node) if isinstance(n, ast.FunctionDef)]
        for effects in (step.effects, *(effects_of(*each.body) for each in functions)):
            targets = [t for t, call in effects.targets if not (call and verbs.is_cosmetic(call))]
            targets += [
                call.func
                for call in effects.discarded
                if (verbs.sets(call) or verbs.registers(call)) and not verbs.is_cosmetic(call)
            ]
            found.update(each for t in targets for each in _origins(script, t))
    lasting = (each for each in found if not each.startswith(_RESTORED))
    return {each for each in lasting if not verbs.is_outward(each)}


def _origins(script: Script, target: ast.AST) -> list[str]:
    """After a star import, a function's own variables would all look imported."""
    holder = holder_of(target)
    return script.origins.of(holder) if script.origins.is_imported(base_name(holder) or "") else []


LEFTOVERS = Leftovers()
