"""Parameters that are called as the keywords, macros and functions of the target language are."""

import builtins
import keyword
import re
import shutil
import subprocess

import numpy as np
import pytest
from differencing import assert_close, slopes
from toolchains import needs_c, needs_rust

from dstar_check.commands.generate import main
from dstar_core import compiled, generate, integer, real
from dstar_core.backends import c
from dstar_core.errors import UnsupportedError
from dstar_core.source.text import remember

C_WORDS = """alignas and_eq asm auto bitand char16_t char32_t char8_t co_await co_return co_yield
compl const_cast double dynamic_cast long new not_eq or_eq reinterpret_cast restrict static_assert
static_cast template this thread_local typeof typeof_unqual wchar_t xor_eq tgamma lgamma gamma y0 j1
index size_t uintptr_t int32_t start_limit x_bar x_step t0 I NAN M_PI HUGE_VAL EOF NULL""".split()  # noqa: SIM905
RUST_WORDS = """Box Err None_ Ok Self Some box crate dyn f64 fn gen i64 impl let loop macro match
mod move mut pub ref std struct super trait type union unsafe use usize where dstar_gamma""".split()  # noqa: SIM905
PYTHON_WORDS = [name for name in dir(builtins) if name.islower() and name[0] != "_"]
PYTHON_WORDS += ["ValueError", "IndexError", "are_floats", "batch", "gradient", "sin_x0", "t1"]
X = np.array([1.2, 1.7, 1.4])


def function_with(names, body="np.sin(x) * x * np.abs(x[0]) + math.gamma(x[1])"):
    """Each parameter has its own weight, so that a mix-up of two changes the result."""
    names = sorted({n for n in names if not keyword.iskeyword(n)} - {"x", "np", "math", "numpy"})
    terms = "".join(f"    the_sum += {k + 1} * {name}\n" for k, name in enumerate(names))
    source = f"import math\nimport numpy as np\ndef f(x, {', '.join(names)}):\n    the_sum = 0.0\n"
    source += f"{terms}    return np.sum({body}) * the_sum\n"
    remember(file := f"<names {hash(source)}>", source)
    exec(compile(source, file, "exec"), namespace := {})
    values = list(np.random.default_rng(0).uniform(0.5, 1.5, len(names)) / len(names) ** 2)
    return namespace["f"], values


def assert_right(function, f, values):
    assert_close(function(X, *values), slopes(lambda x: f(x, *values), X))


def made_for(f, values, size=3, **options):
    return generate(f, inputs=[real(size, low=1, high=2), *values], effort="quick", **options)


def words_of(source):
    """Those of the code itself, and the macros in lower case that the compiler defines for it."""
    command = [*c.compiler(), "-x", "c", "-E", "-dM", "-"]
    macros = subprocess.run(command, input=source, capture_output=True, text=True, check=True)
    code = re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)
    found = re.findall(r"\b[A-Za-z]\w*", code) + re.findall(r"#define ([a-z]\w*)", macros.stdout)
    return [*C_WORDS, *(word for word in found if not re.fullmatch(r"t\d\d+|_.*", word))]


@needs_c
@pytest.mark.parametrize("size", [3, "n"], ids=["scalar", "loops"])
def test_c_compiles_as_c_and_as_cpp(size):
    first = made_for(*function_with(["a"]), size, target="c")
    f, values = function_with(words_of(first.source))
    made = made_for(f, values, size, target="c")
    assert_right(made.function, f, values)
    if compiler := shutil.which("g++") or shutil.which("clang++"):
        command = [compiler, "-x", "c++", "-std=gnu++20", "-fsyntax-only", "-"]
        done = subprocess.run(command, input=made.source, capture_output=True, text=True)
        assert not done.returncode, done.stderr[:2000]


@needs_c
def test_compiled_takes_any_names():
    first = made_for(*function_with(["a"]), "n", target="c")
    f, values = function_with([*words_of(first.source), "max", "min", "len", "float"])
    assert_right(compiled(f, returns="gradient"), f, values)


@needs_c
@pytest.mark.parametrize("name", ["tgamma", "y0", "sinf", "not_eq", "qsort", "M_PI"])
@pytest.mark.parametrize("unroll", [True, False])
def test_a_c_function_cannot_take_a_name_of_the_library(name, unroll):
    with pytest.raises(UnsupportedError, match="give another `name`"):
        generate(lambda x: x @ x, inputs=[real(2)], target="c", name=name, unroll=unroll)


@needs_rust
def test_rust():
    f, values = function_with(RUST_WORDS)
    assert_right(made_for(f, values, target="rust").function, f, values)


@pytest.mark.parametrize(
    "options", [{}, {"unroll": False}, {"target": "numpy"}, {"target": "staged"}], ids=str
)
def test_python_builtins(options):
    f, values = function_with(PYTHON_WORDS)
    exec(made_for(f, values, **options).source, namespace := {})
    assert_right(namespace["f_gradient"], f, values)
    with pytest.raises(ValueError, match="shape"):
        namespace["f_gradient"](np.ones(4), *values)


def test_python_builtins_in_loops_and_sparse_matrices():
    def relax(x, range, len, min, max):
        for each in len * x:
            x = x - min * np.sin(x + each) * max * range
        return x @ x

    def network(x, zip, float, range, max):
        return np.sum(float * range * max * np.cos(x[zip[:, 0]] - x[zip[:, 1]]))

    made = generate(relax, inputs=[real("n"), 0.1, 0.2, 0.3, 0.4])
    assert_right(made.function, relax, [0.5, 0.6, 0.7, 0.8])
    inputs = [real("n"), integer(("m", 2), low=0, high=5), 1.0, 1.0, 1.0]
    made = generate(network, returns="hessian", inputs=inputs, sparse=True)
    found = made.function(X[:2], [[0, 1]], 2.0, 3.0, 0.5).toarray()
    assert_close(found, 3.0 * np.cos(0.5) * np.array([[-1, 1], [1, -1]]))


def test_a_parameter_that_hides_a_module_is_refused():
    with pytest.raises(UnsupportedError, match="`np` hides a module"):
        generate(lambda x, np: x * x * np, inputs=[0.3, 0.4])


@needs_c
def test_c_that_was_written_before_a_name_was_reserved_is_still_accepted(tmp_path):
    (model := tmp_path / "model.py").write_text(
        "def f(x: float, not_eq: float):\n    return x * x * not_eq\n"
    )
    code = tmp_path / "f.c"
    command = [f"{model}::f", "--target", "c", "--output", str(code)]
    assert main(command) == 0
    assert "not_eq_[1]" in code.read_text()
    code.write_text(re.sub(r"not_eq_\b", "not_eq", code.read_text()))
    assert main([*command, "--check"]) == 0
