"""What a statement reads, binds and changes, as far as its text shows."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_MUTATING = re.compile(
    r"append|extend|insert|update|sort|fill|pop|remove|reverse|clear|resize|register|seed"
    r"|manual_seed|(set|add)(?!p$|up$)\w*"
)
_SETTER = re.compile(r"(set_|seterr|fit_|load_state)\w*")
_INTO_FIRST = ("at", "fill_diagonal", "copyto", "put", "place", "putmask", "shuffle", "setattr")


@dataclass
class Effects:
    reads: set[str] = field(default_factory=set)  # when it runs, or when what it defines does
    binds: set[str] = field(default_factory=set)
    changes: set[str] = field(default_factory=set)  # in place
    calls: list[ast.Call] = field(default_factory=list)  # when it runs
    discarded: list[ast.Call] = field(default_factory=list)  # those made only for their effect
    # The objects that it changes, each with the call that does so, if it is no store.
    targets: list[tuple[ast.AST, ast.Call | None]] = field(default_factory=list)


def base_name(node: ast.AST) -> str | None:
    """The `a` of `a.b[i].c`."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Starred):
        node = node.value
    return node.id if isinstance(node, ast.Name) else None


def holder_of(node: ast.AST) -> ast.AST:
    """The `a.context` of `a.context().digits`: a call without arguments hands out a part."""
    inner = node
    while isinstance(inner, ast.Attribute | ast.Subscript):
        inner = inner.value
    is_getter = isinstance(inner, ast.Call) and not inner.args and not inner.keywords
    return holder_of(inner.func) if isinstance(inner, ast.Call) and is_getter else node


def called_name(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", getattr(call.func, "id", "")))


def parameters(function: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda) -> list[str]:
    return [each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)]


def effects_of(*nodes: ast.AST) -> Effects:
    found, pending = Effects(), list(nodes)
    while pending:
        node = pending.pop()
        if isinstance(node, (*FUNCTIONS, ast.ClassDef, *_COMPREHENSIONS)):
            pending += _enter_scope(node, found)
            continue
        pending += ast.iter_child_nodes(node)
        if isinstance(node, ast.Name):
            (found.reads if isinstance(node.ctx, ast.Load) else found.binds).add(node.id)
        elif isinstance(node, ast.alias):
            found.binds.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
            found.reads.add(node.target.id)
        elif isinstance(node, ast.Call):
            found.calls.append(node)
        call = (
            node.value if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call) else None
        )
        found.discarded += _for_effect(node)
        for target in _written(node):
            found.targets.append((target, call))
            found.changes.update(filter(None, [base_name(target)]))
    return found


def _for_effect(node: ast.AST) -> Iterator[ast.Call]:
    """A call whose result is dropped, and setters, also in a chain or with their result kept."""
    call = node.value if isinstance(node, ast.Expr | ast.Assign) else None
    while isinstance(call, ast.Call):
        if isinstance(node, ast.Expr) or _SETTER.fullmatch(called_name(call)):
            yield call
        is_setter = _SETTER.fullmatch(called_name(call)) or called_name(call) == "fit"
        call = getattr(call.func, "value", None) if is_setter else None


def _written(node: ast.AST) -> Iterator[ast.AST]:
    if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
        yield node
    elif isinstance(node, ast.Expr) and isinstance(call := node.value, ast.Call):
        yield from (keyword.value for keyword in call.keywords if keyword.arg == "out")
        if called_name(call) in _INTO_FIRST:
            yield from call.args[:1]
        elif isinstance(call.func, ast.Attribute) and _MUTATING.fullmatch(call.func.attr):
            is_on_disk = call.func.attr == "remove" and base_name(call.func) == "os"
            yield from [] if is_on_disk else [call.func]


def _enter_scope(node: ast.AST, outer: Effects) -> list[ast.AST]:
    """Add what an inner scope reads from outside. Gives the parts that belong to the outer one."""
    if isinstance(node, _COMPREHENSIONS):
        inner = effects_of(*ast.iter_child_nodes(node))
        outer.reads |= inner.reads - inner.binds
        outer.calls += inner.calls
        return [node.generators[0].iter]
    outer.binds |= {node.name} if isinstance(node, DEFINITIONS) else set()
    decorators = getattr(node, "decorator_list", [])
    outer.calls += [ast.Call(each, [], []) for each in decorators]
    outer.changes |= {  # as in `@area.register`
        name
        for each in decorators
        if "register" in ast.unparse(each) and (name := base_name(getattr(each, "func", each)))
    }
    if isinstance(node, ast.ClassDef):
        outer.reads |= effects_of(*node.body).reads
        return [*decorators, *node.bases, *node.keywords]
    assert isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda)
    outer.reads |= body_effects(node).reads
    return [*decorators, node.args, *filter(None, [getattr(node, "returns", None)])]


def body_effects(function: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda) -> Effects:
    """What a call does outside the function. `binds` lists the parameters that it changes."""
    body = function.body if isinstance(function.body, list) else [function.body]
    inner = effects_of(*body)
    shared = {name for n in ast.walk(function) if isinstance(n, ast.Global) for name in n.names}
    local = (inner.binds | set(parameters(function))) - shared
    updated = {
        node.target.id
        for node in ast.walk(function)
        if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name)
    }
    return Effects(
        inner.reads - local,
        (inner.changes | updated).intersection(parameters(function)),
        inner.changes - local | (inner.binds & shared),
        inner.calls,
    )
