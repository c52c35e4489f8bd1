"""`generate`, as a user calls it."""

import math
import subprocess
import sys

import numpy as np
import pytest

from dstar_core import DstarError, differentiable, generate, integer, real


@differentiable(wrt="x", inputs={"x": real(2), "k": real(low=0.1, high=10)})
def energy(x, k):
    stretch = x[0] * math.exp(x[1])
    return k * stretch**2


def test_a_gradient_takes_its_options_from_the_mark():
    generated = generate(energy)
    assert generated.name == "energy_gradient"
    assert generated.function([3, 0], 2).tolist() == [12, 36]
    assert "stretch = " in generated.source


@pytest.mark.parametrize("effort", ["quick", "normal", "max"])
def test_a_tuple_of_kinds_comes_back_in_order(effort):
    generated = generate(energy, returns=("hessian", "value", "gradient"), effort=effort)
    second, value, first = generated.function([3, 0], k=2)
    assert (value, first.tolist(), second.tolist()) == (18, [12, 36], [[4, 24], [24, 72]])


def test_a_tuple_of_one_kind_stays_a_tuple():
    assert generate(energy, returns=("value",)).function([3, 0], 2) == (18,)


def test_the_layout_is_output_then_input():
    def f(m):
        return m[0] * m[1, 2]

    generated = generate(f, returns=("jacobian", "hessian"), inputs={"m": real((2, 3))})
    first, second = generated.function(np.arange(6.0).reshape(2, 3))
    assert first[1].tolist() == [[0, 5, 0], [0, 0, 1]]
    assert second.shape == (3, 2, 3, 2, 3)
    assert np.argwhere(second[1]).tolist() == [[0, 1, 1, 2], [1, 2, 0, 1]]


def test_several_inputs_give_blocks_and_one_joined_hessian():
    generated = generate(energy, wrt=("k", "x"), returns=("gradient", "hessian"))
    (by_k, by_x), second = generated.function([3, 0], 2)
    assert (by_k, by_x.tolist()) == (9, [12, 36])
    assert second.tolist() == [[0, 6, 18], [6, 4, 24], [18, 24, 72]]


class Layer:
    def __init__(self):
        self.w, self.power = np.ones(2), 2

    def loss(self, x, options):
        return options["scale"] * (self.w @ x) ** self.power


def test_paths_reach_into_objects_and_dicts():
    inputs = {"x": real(2), "options": {"scale": real()}}
    function = generate(Layer.loss, wrt=("self.w", 'options["scale"]'), inputs=inputs).function
    layer = Layer()
    layer.w = np.array([1.0, 2.0])
    by_w, by_scale = function(layer, [3, 1], {"scale": 2})
    assert (by_w.tolist(), by_scale) == ([60, 20], 25)
    layer.power = 3
    with pytest.raises(ValueError, match=r"self\.power = 2"):
        function(layer, [3, 1], {"scale": 2})


def series(x, n=3, mode="plain", flip=False, offset=None, scale=1.0):
    return scale * sum(x[0] ** i for i in range(n))


@pytest.mark.parametrize("other", [{"n": 4}, {"mode": "odd"}, {"flip": True}, {"offset": 1.0}])
def test_a_value_that_is_compiled_in_rejects_any_other(other):
    function = generate(series, inputs={"x": real(1)}).function
    assert function([2.0], scale=3.0).tolist() == [15]
    with pytest.raises(ValueError, match=next(iter(other))):
        function([2.0], **other)


@pytest.mark.parametrize("arguments", [([1, 2, 3], 1), ([[1, 2]], 1), (1, 1), ([1, 2], [1, 2])])
def test_another_shape_is_rejected(arguments):
    with pytest.raises(ValueError, match="must"):
        generate(energy).function(*arguments)


def test_an_integer_input_is_read_at_run_time():
    inputs = {"x": real(low=0.5), "n": integer(low=1, high=5)}
    assert generate(lambda x, n: x**n, inputs=inputs).function(2.0, 7) == 448


def test_the_users_names_do_not_clash_with_the_codes():
    def f(x, x0, t0):
        result = math.sin(x[0] * x0)
        x1 = result * t0
        return [x1 * x[1] * result, x1]

    found = generate(f, inputs=[real(2), real(), real()]).function([0.5, 2.0], 3.0, 5.0)
    sine, slope = math.sin(1.5), 3 * math.cos(1.5)
    np.testing.assert_allclose(found, [[20 * sine * slope, 5 * sine**2], [5 * slope, 0]])


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x[0] - (x[1] - x[2]),
        lambda x: x[0] / (x[1] * x[2]) / (x[0] / x[2]),
        lambda x: -(x[0] + x[1]) % (x[1] * x[2]),
        lambda x: (-x[0] * x[1]) % x[2] + x[0] % -x[1],
    ],
)
def test_brackets_are_kept_where_they_matter(f):
    x = [0.7, 1.9, 0.3]
    assert generate(f, returns="value", inputs=[x]).function(x) == pytest.approx(f(x))


def test_a_parameter_may_hide_a_builtin():
    assert generate(lambda x, abs: x * abs).function(2.0, 3.0) == 3
    assert generate(lambda x, abs: x * np.abs(abs), unroll=True).function(2.0, -3.0) == 3


def test_a_result_may_be_an_array_of_objects():
    generated = generate(lambda x: np.array([x, x * x], dtype=object))
    assert generated.function(3.0).tolist() == [1, 6]


def test_operations_are_counted_without_signs():
    assert generate(lambda x: np.cos(x[0] * x[1]), inputs=[real(2)]).operations == 4


def test_the_source_is_the_same_each_time_and_runs_alone(tmp_path):
    source = generate(energy, returns="hessian").source
    assert source == generate(energy, returns="hessian").source
    script = tmp_path / "alone.py"
    script.write_text(
        f"{source}\nimport sys\nprint(energy_hessian([3, 0], 2).sum())\n"
        "print([name for name in sys.modules if name.startswith('dstar')])"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert run.stdout.split() == ["124.0", "[]"]


def spectrum(x):
    y = 2 * x
    return np.fft.hfft(y)


def test_a_refusal_names_the_users_line_inside_a_helper():
    with pytest.raises(DstarError, match="`hfft`") as raised:
        generate(lambda x: spectrum(x), inputs=[real(4)])
    assert str(raised.value).startswith(f"{__file__}:{spectrum.__code__.co_firstlineno + 2}:")


def test_a_random_function_gets_no_code():
    rng = np.random.default_rng(0)
    with pytest.raises(DstarError, match="different values for the same arguments"):
        generate(lambda x: x * rng.normal(), returns=("value", "gradient"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"returns": "hesian"}, "did you mean `hessian`"),
        ({"effort": "quik"}, "did you mean `quick`"),
        ({"wrt": "y"}, "not a parameter"),
        ({"wrt": ("x", "x")}, "twice"),
        ({"inputs": {"kk": 1.0}}, "did you mean `k`"),
        ({"inputs": {"x": integer(2, low=0, high=3)}}, "integer"),
        ({"name": "two words"}, "name of a function"),
        ({"name": "lambda"}, "name of a function"),
    ],
)
def test_a_wrong_option_is_reported_at_the_function(options, message):
    with pytest.raises(DstarError, match=message) as raised:
        generate(energy, **options)
    assert raised.value.span.file == __file__
