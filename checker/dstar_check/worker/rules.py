"""Loading the rules of frameworks that a file defines, for `--discover`."""

from dstar_check.checks.check import quietly
from dstar_check.discovery.rules import Rule
from dstar_check.frameworks import origins_in
from dstar_check.loader.modules import Loaded
from dstar_check.loader.needs import Needs
from dstar_check.subjects.pairs import Pair
from dstar_core.source.text import line_span

# Each rule has a run of numbers after those of all other pairs. The first is for reading it.
FIRST_NUMBER, NUMBERS = 1_000_000, 1000


def pairs_of(rule: Rule, loaded: Loaded) -> list[Pair]:
    needs = Needs(lines=set(rule.setup), checked={rule.name})
    loaded.run(needs.steps(loaded.script, loaded.used))
    own = {name: loaded.namespace.get(name) for name in ("__name__", rule.name)}
    with quietly():
        return origins_in(own, line_span(loaded.file, rule.line))
