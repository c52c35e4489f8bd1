"""Marks written as comments."""

import pytest
from checking import check_source


def statuses(folder, text):
    return [result.status for result in check_source(folder, text)]


@pytest.mark.parametrize(("factor", "status"), [(2, "pass"), (3, "fail")])
def test_marks_on_methods(tmp_path, factor, status):
    text = f"""
        class Bowl:
            def f(self, x):
                return x @ x

            @staticmethod
            def g(x):
                return x @ x

            # dstar: derivative_of(g, inputs=[real(2)])
            @classmethod
            def dg(cls, x):
                return {factor} * x

        class Steep(Bowl):
            factor = {factor}

            # dstar: derivative_of("f", inputs=[real(2)])
            def df(self, x):
                return self.factor * x
    """
    assert statuses(tmp_path, text) == [status] * 2


@pytest.mark.parametrize(("factor", "status"), [(2, "pass"), (3, "fail")])
def test_inherited_inputs_and_a_function_with_its_own_derivative(tmp_path, factor, status):
    text = f"""
        # dstar: differentiable(wrt="x", returns=("value", "gradient"),
        #                       inputs={{"x": real(2), "k": st.floats(1, 2)}})
        def f(k, x):
            return k * x @ x, {factor} * k * x

        # dstar: derivative_of(f, returns="hessian", inputs={{"c": 1.0}})
        def hessian(c, p):
            return [[{factor}, 0], [0, 2]]
    """
    assert statuses(tmp_path, text) == [status] * 2


def test_free_standing_checks(tmp_path):
    text = """
        import math
        # dstar: check(math.sin, math.cos)
        # dstar: check(np.cos, lambda t: np.sin(t), scale=-1, inputs=[real(3)])
        # dstar: check(lambda x: x**3, lambda x: 2 * x**2)
    """
    assert statuses(tmp_path, text) == ["pass", "pass", "fail"]


@pytest.mark.parametrize(
    ("mark", "words"),
    [("f, f, retruns='jvp'", "returns"), ("f", "check()"), ("f, f, seed=1", "--seed")],
)
def test_a_wrong_free_standing_check(tmp_path, mark, words):
    (result,) = check_source(tmp_path, f"f = abs\n# dstar: check({mark})\n")
    assert result.status == "error"
    assert words in result.findings[0].message
    assert "pair_of" not in result.findings[0].message


@pytest.mark.parametrize(("code", "left"), [("singular-point", 0), ("wrong-shape", 1)])
def test_ignore_silences_only_its_code(tmp_path, code, left):
    text = f"""
        def f(x):
            return x**3

        # dstar: derivative_of(f)
        def df(x):  # dstar: ignore[{code}]
            return 3 * x**3 / x
    """
    (result,) = check_source(tmp_path, text)
    assert (result.status, len(result.findings)) == ("pass", left)
