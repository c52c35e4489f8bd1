"""Each way of marking a pair is found, and tells a right derivative from a wrong one."""

import pytest

# FACTOR is 2 in right code.
FILES = {
    "decorators": """
        from dstar_core import derivative_of, differentiable, real

        @differentiable(wrt="x", inputs={"x": real(3), "k": real(low=0.1, high=10)})
        def energy(k, x):
            return k * x @ x

        @derivative_of(energy)
        def gradient(k, x):
            return FACTOR * k * x
    """,
    "later_definition": """
        # dstar: derivative_of("energy",
        #     inputs={"x": real(3)})
        def gradient(x):
            return FACTOR * x

        def energy(x):
            return x @ x
    """,
    "methods": """
        class Spring:
            def __init__(self, k):
                self.k = k

            # dstar: differentiable(inputs={"self": Spring(3.0), "x": real(2)})
            def energy(self, x):
                return self.k * x @ x

            # dstar: derivative_of(energy)
            def gradient(self, x):
                return FACTOR * self.k * x
    """,
    "decorated_methods": """
        from dstar_core import derivative_of, real

        class Spring:
            k = 3.0

            def energy(self, x):
                return self.k * x @ x

            @derivative_of("energy", inputs={"x": real(2)})
            def gradient(self, x):
                return FACTOR * self.k * x
    """,
    "static_methods": """
        class Square:
            @staticmethod
            def value(x):
                return x * x

            # dstar: derivative_of("value", inputs={"x": real()})
            @staticmethod
            def slope(x):
                return FACTOR * x
    """,
    "class_methods": """
        from dstar_core import derivative_of, real

        class Square:
            k = 3.0

            @classmethod
            def value(cls, x):
                return cls.k * x * x

            @classmethod
            @derivative_of("value", inputs={"x": real()})
            def slope(cls, x):
                return FACTOR * cls.k * x
    """,
    "free_standing": """
        # dstar: check(np.square, lambda x: FACTOR * x, inputs=[real()])
    """,
    "own_derivative": """
        # dstar: differentiable(returns=("value", "gradient"), inputs={"x": real(2)})
        def both(x):
            return x @ x, FACTOR * x
    """,
    "star_import": """
        from numpy import *

        def energy(x):
            return dot(x, x)

        # dstar: derivative_of(energy, inputs={"x": real(3)})
        def gradient(x):
            return FACTOR * x
    """,
}
MISTAKES = {
    "function": ("derivative_of(enrgy)", "`energy`"),
    "option": ("derivative_of(energy, input={})", "inputs"),
    "bracket": ("derivative_of(energy", "bad-mark"),
}


@pytest.fixture(scope="module")
def checks(shared_project):
    for name, text in FILES.items():
        shared_project.write(f"right_{name}.py", text.replace("FACTOR", "2"))
        shared_project.write(f"wrong_{name}.py", text.replace("FACTOR", "3"))
    for name, (mark, _) in MISTAKES.items():
        text = f"def energy(x): return x\n# dstar: {mark}\ndef slope(x): return 1\n"
        shared_project.write(f"mistaken_{name}.py", text)
    return {each["file"]: each for each in shared_project.checks()}


@pytest.mark.parametrize("name", FILES)
def test_the_pair_is_checked(checks, name):
    right, wrong = checks[f"right_{name}.py"], checks[f"wrong_{name}.py"]
    assert (right["status"], wrong["status"]) == ("pass", "fail"), right["findings"]


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_reported_at_its_mark(checks, name):
    check = checks[f"mistaken_{name}.py"]
    [finding] = check["findings"]
    assert (check["status"], finding["line"]) == ("error", 2)
    assert MISTAKES[name][1] in finding["code"] + finding["message"]
