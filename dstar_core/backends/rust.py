"""The `rust` target: one safe function over arrays of fixed size, which needs only `std`."""

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dstar_core import primitives as ops
from dstar_core.backends.backend import Backend, EntryPoint, Foreign, Routine
from dstar_core.backends.compiler import build, find_compiler
from dstar_core.backends.layout import WIDTH, Names, bracketed
from dstar_core.backends.printer import (
    COMMON,
    Compound,
    Language,
    Let,
    Listing,
    Printer,
    Rows,
    Statement,
    Store,
    Text,
    form,
    lines_of,
)
from dstar_core.backends.results import Result, mapped, parts_of, pattern, tupled
from dstar_core.backends.returned import Results, is_mostly_zero, laid_out
from dstar_core.backends.statements import Statements
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Primitive
from dstar_core.ir.sizes import Shape
from dstar_core.scalar.expansion import entry_name
from dstar_core.scalar.nodes import Node

OPTIMISED = ("-C", "opt-level=2", "-C", "target-cpu=native")
_KEYWORDS = """abstract as async await become box break const continue crate do dyn else enum extern
f64 false final fn for gen if impl in let loop macro match mod move mut override priv pub ref return
self Self static struct super trait true try type typeof unsafe unsized use virtual where while
yield""".split()  # noqa: SIM905
_COPIES = 4  # of the results, which an unoptimised call may have on the stack at once
_SAFE_STACK = 1 << 18  # bytes that any thread can spare

_METHODS = {
    **{op: op.name for op in (ops.SQRT, ops.CBRT, ops.EXP, ops.LOG2, ops.LOG10, ops.SIN, ops.COS)},
    **{op: op.name for op in (ops.TAN, ops.SINH, ops.COSH, ops.TANH, ops.FLOOR, ops.CEIL)},
    **{op: "a" + op.name[3:] for op in (ops.ARCSIN, ops.ARCCOS, ops.ARCTAN, ops.ARCSINH)},
    ops.TRUNC: "trunc",
    ops.RINT: "round_ties_even",
    ops.EXPM1: "exp_m1",
    ops.LOG: "ln",
    ops.LOG1P: "ln_1p",
    ops.ABSOLUTE: "abs",
    ops.ABSOLUTE_RIGHT: "abs",
    ops.ISNAN: "is_nan",
    ops.ISINF: "is_infinite",
    ops.ISFINITE: "is_finite",
    ops.SIGNBIT: "is_sign_negative",
}
_SPELLINGS: dict[Primitive, str] = {
    **{op: str(op.python) for op in COMMON},
    **{op: f"{{}}.{method}()" for op, method in _METHODS.items()},
    ops.POWER: "{}.powf({})",
    ops.HYPOT: "{}.hypot({})",
    ops.ARCTAN2: "{}.atan2({})",
    ops.FMOD: "{} % {}",
    ops.WHERE: "if {} { {} } else { {} }",
    ops.LOGICAL_AND: "{} && {}",
    ops.LOGICAL_OR: "{} || {}",
    ops.LOGICAL_NOT: "!{}",
    ops.BITWISE_AND: "({} as i64 & {} as i64) as f64",
    ops.BITWISE_OR: "({} as i64 | {} as i64) as f64",
    ops.BITWISE_XOR: "({} as i64 ^ {} as i64) as f64",
    ops.ARCCOSH: "dstar_acosh({})",
    ops.ARCTANH: "dstar_atanh({})",
    ops.SIGN: "dstar_sign({})",
    ops.MAXIMUM: "dstar_maximum({}, {})",
    ops.MINIMUM: "dstar_minimum({}, {})",
    ops.REMAINDER: "dstar_remainder({}, {})",
    ops.FLOOR_DIVIDE: "dstar_floor_divide({}, {})",
    ops.EXPIT: "dstar_expit({})",
    ops.LOGADDEXP: "dstar_logaddexp({}, {})",
    ops.ERF: "dstar_erf({})",
    ops.ERFC: "dstar_erfc({})",
    **dict.fromkeys((ops.GAMMA, ops.TGAMMA), "dstar_gamma({})"),
    **dict.fromkeys((ops.GAMMALN, ops.LGAMMA), "dstar_ln_gamma({})"),
    ops.PSI: "dstar_polygamma(0.0, {})",
    ops.POLYGAMMA: "dstar_polygamma({}, {})",
}

_HELPERS = """\
/// Unlike `f64::acosh`, it keeps its digits near 1, and does not overflow.
fn dstar_acosh(x: f64) -> f64 {
    if x > 1e9 {
        return x.ln() + std::f64::consts::LN_2;
    }
    (x - 1.0 + (x - 1.0).sqrt() * (x + 1.0).sqrt()).ln_1p()
}

/// Unlike `f64::atanh`, it keeps its digits near -1.
fn dstar_atanh(x: f64) -> f64 {
    x.abs().atanh().copysign(x)
}

fn dstar_sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

/// Unlike `f64::max`, it passes a NaN on.
fn dstar_maximum(a: f64, b: f64) -> f64 {
    if a >= b || a.is_nan() { a } else { b }
}

/// Unlike `f64::min`, it passes a NaN on.
fn dstar_minimum(a: f64, b: f64) -> f64 {
    if a <= b || a.is_nan() { a } else { b }
}

/// With the sign of b, as in Python.
fn dstar_remainder(a: f64, b: f64) -> f64 {
    let r = a % b;
    if r != 0.0 && (r < 0.0) != (b < 0.0) { r + b } else { r.copysign(b) }
}

fn dstar_floor_divide(a: f64, b: f64) -> f64 {
    if b == 0.0 {
        return a / b;
    }
    let r = a % b;
    ((a - r) / b).round() - f64::from(r != 0.0 && (r < 0.0) != (b < 0.0))
}

fn dstar_expit(x: f64) -> f64 {
    let e = (-x.abs()).exp();
    (if x < 0.0 { e } else { 1.0 }) / (1.0 + e)
}

fn dstar_logaddexp(a: f64, b: f64) -> f64 {
    if a == b {
        return a + std::f64::consts::LN_2;
    }
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

/// Near 0, by a series whose terms have one sign.
fn dstar_erf(x: f64) -> f64 {
    if x.abs() >= 1.0 {
        return (1.0 - dstar_erfc(x.abs())).copysign(x);
    }
    let sum = (1..20).rfold(1.0, |rest, n| 1.0 + rest * x * x / (f64::from(n) + 0.5));
    std::f64::consts::FRAC_2_SQRT_PI * x * (-x * x).exp() * sum
}

/// In the tail, by the even part of Laplace's continued fraction.
fn dstar_erfc(x: f64) -> f64 {
    if x < 1.0 {
        return 1.0 - dstar_erf(x);
    }
    if x > 28.0 {
        return 0.0;
    }
    let square = x * x;
    let terms = (1..8 + (110.0 / square) as u32).map(f64::from);
    let rest = terms.rfold(0.0, |rest, n| n * (n - 0.5) / (square + 2.0 * n + 0.5 - rest));
    let gaussian = (-square).exp() * (1.0 - x.mul_add(x, -square));
    0.5 * std::f64::consts::FRAC_2_SQRT_PI * x / (square + 0.5 - rest) * gaussian
}

/// By reflection, the recurrence and Stirling's series. Small factorials are exact.
fn dstar_gamma(x: f64) -> f64 {
    if x == 0.0 || x > 172.0 {
        return f64::INFINITY.copysign(x);
    }
    if x.fract() == 0.0 || x.is_infinite() {
        return if x < 0.0 { f64::NAN } else { (2..x as u32).map(f64::from).product() };
    }
    if x < 0.0 {
        return std::f64::consts::PI / dstar_sin_pi(x) / -x / dstar_gamma(-x);
    }
    let (mut z, mut product) = (x, 1.0);
    while z < 12.0 {
        product *= z;
        z += 1.0;
    }
    let root = z.powf(0.5 * z - 0.25);
    std::f64::consts::TAU.sqrt() * dstar_stirling(z).exp() * (-z).exp() * root * root / product
}

fn dstar_ln_gamma(x: f64) -> f64 {
    if x <= 0.0 && x == x.floor() {
        f64::INFINITY
    } else if x.abs() < 1e-17 {
        -x.abs().ln()
    } else if x.abs() < 12.0 {
        dstar_gamma(x).abs().ln()
    } else if x < 0.0 {
        (std::f64::consts::PI / (x * dstar_sin_pi(x)).abs()).ln() - dstar_ln_gamma(-x)
    } else {
        (x - 0.5) * (x.ln() - 1.0) + 0.5 * (std::f64::consts::TAU.ln() - 1.0) + dstar_stirling(x)
    }
}

fn dstar_sin_pi(x: f64) -> f64 {
    let sine = (std::f64::consts::PI * (x - x.round())).sin();
    if x.round() % 2.0 == 0.0 { sine } else { -sine }
}

/// What Stirling's formula lacks of the logarithm of gamma, from 12 on.
fn dstar_stirling(x: f64) -> f64 {
    let inverses = [12.0, -360.0, 1260.0, -1680.0, 1188.0, -360360.0 / 691.0, 156.0];
    inverses.iter().rfold(0.0, |rest, c| 1.0 / c + rest / (x * x)) / x
}

/// Derivative n of the digamma function: up by its recurrence, then by its asymptotic series.
fn dstar_polygamma(n: f64, mut x: f64) -> f64 {
    let inverses = [6.0, -30.0, 42.0, -30.0, 66.0 / 5.0, -2730.0 / 691.0, 6.0 / 7.0];
    if !(x > -1e6 && (0.0..171.0).contains(&n)) {
        return f64::NAN;
    }
    let mut sum = 0.0;
    while x < 12.0 + 2.0 * n {
        sum += x.powf(-n - 1.0);
        x += 1.0;
    }
    sum += if n == 0.0 { -x.ln() } else { x.powf(-n) / n } + 0.5 * x.powf(-n - 1.0);
    let (mut term, mut k) = (0.5 * (n + 1.0) * x.powf(-n - 2.0), 2.0);
    for inverse in inverses {
        sum += term / inverse;
        term *= (k + n) * (k + n + 1.0) / ((k + 1.0) * (k + 2.0) * x * x);
        k += 2.0;
    }
    let factorial: f64 = (2..=n as u32).map(f64::from).product();
    factorial * if n % 2.0 == 0.0 { -sum } else { sum }
}
"""

RUST = Language(
    "rust",
    _SPELLINGS,
    helpers={re.findall(r"fn (\w+)", each)[0]: each for each in _HELPERS.strip().split("\n\n")},
    nan="f64::NAN",
    infinity="f64::INFINITY",
    number_of_test="f64::from({})",
    declarations=("let ", "let "),
    has_braces=True,
)


class _RustPrinter(Printer):
    def operands(self, node: Node, text_of: Callable[[Node], Text]) -> list[Text]:
        """A literal states its type where nothing else would, before a method is called on it."""
        parts, (op, args) = super().operands(node, text_of), form(node)
        if op is ops.WHERE:
            place, needs_type = 1, None not in (args[1].number, args[2].number)
        else:
            place, needs_type = 0, self.template(node).startswith("{}.")
        if needs_type and (number := args[place].number) is not None and math.isfinite(number):
            parts[place] = parts[place][0] + "_f64", parts[place][1]
        return parts


def source(routine: Routine) -> str:
    interface = routine.interface
    if (name := interface.name) in (*_KEYWORDS, *RUST.helpers) or not name.isascii():
        raise UnsupportedError(f"`{name}` cannot be the name of a Rust function; give a `name`")
    names = Names([*_KEYWORDS, *RUST.helpers])
    inputs = [names.fresh(_plain(argument.path)) for argument in interface.arguments]
    wishes = {node: _plain(wish) for node, wish in routine.stage_names.items()}
    body = Statements(_RustPrinter(RUST), names, routine.roots, wishes)
    parameters = []
    for own, argument in zip(inputs, interface.arguments, strict=True):
        used = body.used_entries(argument.path, argument.shape)
        for index in used:
            body.bind(entry_name(argument.path, index), own + _subscripts(index))
        borrow = "&" * bool(argument.shape)
        parameters.append(f"{'' if used else '_'}{own}: {borrow}{_array('f64', argument.shape)}")
    labels = [_plain(label) for label in routine.result_names]
    results = Results(replace(routine, result_names=labels), body)
    statements: list[Statement] = [*body.assignments(results.rows)]

    def built(nodes: Array) -> str | None:
        label = results.next_name()
        if not nodes.ndim:
            return body.result(nodes.item())
        if nodes.ndim > 2 or is_mostly_zero(nodes):
            label = label or names.fresh(results.labels[0])
            statements.extend(_filled(label, nodes, body))
        else:
            ends = (f"let {label} = [", "];") if label else ("[", "]")
            statements.append(_literal(*ends, nodes, body))
        return label

    if texts := mapped(built, routine.result):
        statements.append(tupled(texts))
    returned = tupled(mapped(lambda part: _array("f64", part.shape), routine.result))
    heading = "\n".join(bracketed(f"pub fn {name}(", parameters, f") -> {returned}", depth=0))
    is_snake_case = name == name.lower() and "__" not in name.strip("_")
    comment = routine.description
    if isinstance(routine.result, tuple):
        comment += f" Returns `{tupled(_nested(results.labels, routine))}`."
    lines = [
        *(f"/// {line}" for line in textwrap.wrap(comment, WIDTH)),
        f"#[allow(clippy::all{'' if is_snake_case else ', non_snake_case'})]",
        *lines_of([Compound(heading, statements)], RUST, depth=0),
    ]
    code = "\n".join(lines)
    return "\n\n".join([code, *RUST.helpers_of(code)]) + "\n"


def _plain(wish: str) -> str:
    """In snake case and ASCII, as the compiler's lints ask."""
    name = re.sub(r"[^a-z0-9]+", "_", wish.removeprefix("self.").lower()).strip("_")
    return name if name[:1].isalpha() else f"x{name}"


def _subscripts(index: Sequence[int]) -> str:
    return "".join(f"[{i}]" for i in index)


def _array(entry: str, shape: Shape) -> str:
    """The type of an array, or an array that repeats a value."""
    return f"[{_array(entry, shape[1:])}; {shape[0]}]" if shape else entry


def _nested(labels: Sequence[str], routine: Routine) -> Result:
    following = iter(labels)
    return mapped(lambda _: next(following), routine.result)


def _literal(opening: str, closing: str, nodes: Array, body: Statements) -> Statement:
    if nodes.ndim == 1:
        return laid_out(opening, nodes, closing, body)
    rows = [list(map(body.result, row)) for row in nodes]
    for row in rows:
        row[0] = f"[{row[0]}"
        row[-1] += "]"
    return Rows(opening, rows, closing)


def _filled(name: str, nodes: Array, body: Statements) -> list[Statement]:
    """Zeros, and then whole rows, or the entries of those that are mostly zeros."""
    filled, stores = pattern(nodes), list[Statement]()
    for index in np.ndindex(nodes.shape[:-1]):
        row, place = nodes[index], name + _subscripts(index)
        if 2 * filled[index].sum() <= len(row):
            stores += [
                Store(f"{place}[{j}]", body.result(row[j])) for j in filled[index].nonzero()[0]
            ]
        elif index:
            stores.append(Listing(f"{place} = [", list(map(body.result, row)), "];"))
        else:
            return [Listing(f"let {name} = [", list(map(body.result, row)), "];")]
    return [Let("mut " * bool(stores) + name, _array("0.0", nodes.shape)), *stores]


def compiler() -> list[str]:
    return find_compiler("Rust", "RUSTC", ["rustc", "~/.cargo/bin/rustc"])


def link(routine: Routine, source: str, entry: EntryPoint) -> Foreign:
    command = [*compiler(), "--edition=2021", "--crate-type=cdylib", "-Cstrip=symbols", *OPTIMISED]
    code = f"mod generated {{\n{source}}}\n{_entry_points(routine)}"
    return build("code.rs", code, [command])["dstar_point" if entry == "point" else "dstar_batch"]


def _entry_points(routine: Routine) -> str:
    """The function under C's calling convention, with addresses as integers."""
    shapes = [argument.shape for argument in routine.interface.arguments]
    outputs = list(zip(routine.labels, parts_of(routine.result), strict=True))
    inputs, results = range(len(shapes)), [f"{label}_at: usize" for label, _ in outputs]
    given = [f"{'&' * bool(s)}*(x{i} as *const {_array('f64', s)})" for i, s in enumerate(shapes)]
    call = f"generated::{routine.interface.name}({', '.join(given)})"
    work = f"let {tupled(_nested(routine.labels, routine))} = {call};" + "".join(
        f" *({label}_at as *mut {_array('f64', part.shape)}) = {label};"
        for label, part in outputs
        if part.size
    )
    if (stack := _COPIES * 8 * len(routine.roots)) > _SAFE_STACK:
        thread = f"std::thread::Builder::new().stack_size({stack + 32 * _SAFE_STACK})"
        work = f"{thread}.spawn(move || {{ {work} }}).unwrap().join().unwrap();"
    moved = [f"x{i} + 8 * point * step{i}" for i in inputs]
    moved += [f"{label}_at + 8 * point * {part.size}" for label, part in outputs]
    single = [*(f"x{i}: usize" for i in inputs), *results]
    stepped = ["count: usize", *(f"x{i}: usize, step{i}: usize" for i in inputs), *results]
    return f"""
#[no_mangle]
pub unsafe extern "C" fn dstar_point({", ".join(single)}) {{ {work} }}
#[no_mangle]
pub unsafe extern "C" fn dstar_batch({", ".join(stepped)}) {{
    for point in 0..count {{ dstar_point({", ".join(moved)}); }}
}}
"""


BACKEND = Backend(source, link)
