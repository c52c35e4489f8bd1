"""Loading keeps what configures a library or an object, and names what it left out."""

import sys

import pytest
from checking import check_source

from dstar_check.loader import slices

LIBRARY = """
import os
class Options:
    scale = float(os.environ.get("GAUGE_SCALE", 1))
    def update(self, name, value): setattr(self, name, value)
config = Options()
def get_context(): return config
def set_default_scale(value): config.scale = value
def tune(value): config.scale = value
def square(x): return config.scale * x**2
def plot(x): open("worked", "w").close()
class Rule:
    def __init__(self, function): self.function, self.rule = function, None
    def defvjp(self, rule): self.rule = rule
    def __call__(self, x):
        assert self.rule, "it has no rule"
        return self.function(x)
def defvjp(primitive, rule): primitive.rule = rule
class Model:
    k = 1
    def load_state(self, k): self.k = k
    def fit(self, k): self.k = k
    def mul_(self, k): self.k *= k
    def stiffen(self, k): self.k = k
    def save(self, path): open(path, "w").close()
"""
DF = "\n# dstar: derivative_of(f)\ndef df(x):\n    return 6 * x\n"
PAIR = "\nfrom gauge import square\ndef f(x):\n    return square(x)" + DF
WORK = 'open("worked", "w").close()'


@pytest.fixture
def check(tmp_path, monkeypatch):
    """With `gauge` installed, in which the pair is right only at a scale of 3."""
    (installed := tmp_path / "site-packages").mkdir()
    (installed / "gauge.py").write_text(LIBRARY)
    monkeypatch.syspath_prepend(installed)
    monkeypatch.setenv("PYTHONPATH", str(installed))
    monkeypatch.chdir(tmp_path)

    def run(text, name="model.py", **others):
        for module, source in others.items():
            (path := tmp_path / f"{module}.py").parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        [result] = check_source(tmp_path, text, name)
        assert not (tmp_path / "worked").exists()
        return result

    yield run
    sys.modules.pop("gauge", None)


SETTINGS = [
    "import gauge\ngauge.config.update('scale', 3)\ngauge.plot(1)",
    "import gauge as g\ng.set_default_scale(3)",
    "import gauge\nprevious = gauge.set_default_scale(3)",
    "from gauge import config\nconfig.update('scale', 3)",
    "from gauge import config\nconfig.scale = 3",
    "from gauge import *\nconfig.scale = 3",
    "from gauge import set_default_scale\nK = 3\nset_default_scale(K)",
    "from gauge import get_context\nget_context().scale = 3",
    "import gauge\ncontext = gauge.get_context()\ncontext.scale = 3",
    "try:\n    import gauge\n    gauge.set_default_scale(3)\nexcept ImportError:\n    pass",
    f"import gauge, sys\nif sys.maxsize:\n    gauge.set_default_scale(3)\n    {WORK}",
    "import gauge\nfor k, v in {'scale': 3}.items():\n    gauge.config.update(k, v)",
    "def prepare(k):\n    import gauge\n    gauge.set_default_scale(k)\nprepare(3)",
]


@pytest.mark.parametrize(
    "setting", [*SETTINGS, "from os import environ\nenviron['GAUGE_SCALE']='3'"]
)
def test_a_setting_of_a_library_runs(check, setting):
    result = check(setting + PAIR)
    assert result.status == "pass"
    assert "not run" not in str(result.notes)


@pytest.mark.parametrize("setting", SETTINGS[:4] + SETTINGS[-1:])
def test_a_setting_runs_below_the_functions_too(check, setting):
    assert check(PAIR + setting).status == "pass"


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_module_that_is_imported_for_its_settings_runs(check, setting):
    assert check("import options" + PAIR, options=f"{setting}\n{WORK}").status == "pass"


def test_a_setting_reaches_a_library_that_only_a_sibling_uses(check):
    text = SETTINGS[1] + "\nfrom laws import f" + DF
    assert check(text, laws="import gauge\ndef f(x): return gauge.square(x)").status == "pass"


@pytest.mark.parametrize(
    "change",
    ["laws.K = 3", "laws.choose(3)", "from laws import choose as pick\npick(3)", "laws.T[0] = 3"],
)
def test_a_sibling_is_configured_as_python_would(check, change):
    laws = "K = 1\nM = K\nT = [1]\ndef choose(k):\n    global K\n    K = k\n"
    laws += "def f(x): return K * M * T[0] * x**2"
    assert check(f"import laws\n{change}\nfrom laws import f" + DF, laws=laws).status == "pass"


@pytest.mark.parametrize(
    "registration",
    ["f.defvjp(df)", "gauge.defvjp(f, lambda x: df(x))", "@f.defvjp\ndef rule(x): return df(x)"],
)
def test_a_registration_runs(check, registration):
    text = "import gauge\n@gauge.Rule\ndef f(x): return 3 * x**2\ndef df(x): return 6 * x\n"
    mark = "\n# dstar: check(lambda x: f(x), df)"
    assert check(text + registration + f"\nprint(f(1.0), {WORK})" + mark).status == "pass"


MODEL = "import gauge\nmodel = gauge.Model()\n{}\ndef f(x):\n    return model.k * x**2" + DF


@pytest.mark.parametrize(
    "call",
    [
        "model.load_state(3)\nmodel.save('worked')",
        "model.fit(3)",
        "model.mul_(3)",
        "report = model.load_state(3)",
        "same = model\nsame.k = 3",
        "def prepare():\n    model.load_state(3)\nprepare()",
    ],
)
def test_a_call_that_prepares_a_needed_object_runs(check, call):
    assert check(MODEL.format(call)).status == "pass"


def test_the_import_that_a_try_depends_on_runs(check):
    text = "try:\n    import absent\n    K = 1\nexcept ImportError:\n    K = 3\n"
    assert check(text + "def f(x): return K * x**2" + DF).status == "pass"


@pytest.mark.parametrize(
    "work",
    [
        f"def simulate():\n    gauge.set_default_scale(9)\n    {WORK}\nsimulate()",
        f"def simulate():\n    {WORK}\n    return 9\nr = simulate()\ngauge.set_default_scale(r)",
        "gauge.set_default_scale(f(2.0))",
        "if __name__ == '__main__':\n    gauge.set_default_scale(9)",
        "import absent\nabsent.config.update('a', 1)",
        "import logging\nlogging.basicConfig(filename='worked')",
    ],
)
def test_work_is_no_setting(check, work):
    assert check("import gauge\ngauge.set_default_scale(3)" + PAIR + work).status == "pass"


def test_no_file_is_removed(check, tmp_path):
    (tmp_path / "data").touch()
    text = "import os\nos.remove('data')\ndef f(x): return 3 * len(os.sep) * x**2" + DF
    assert check(text).status == "pass"
    assert (tmp_path / "data").exists()


@pytest.mark.parametrize("setting", [SETTINGS[1], "import os\nos.environ['GAUGE_SCALE'] = '3'"])
def test_settings_do_not_reach_the_next_file(check, project, setting):
    for name in "ac":
        project.write(f"{name}.py", PAIR.replace("6 *", "2 *"))
    project.write("b.py", setting + PAIR)
    path = "import sys\nsys.path.append('site-packages')\n"
    for name in "abc":
        project.write(f"{name}.py", path + project.read(f"{name}.py"))
    assert [each["status"] for each in project.checks("--jobs", 1)] == ["pass"] * 3


@pytest.mark.parametrize(
    "user",
    ["from .ops import other", "from .ops import *\nother()", "from . import ops\nops.other()"],
)
def test_a_package_gets_the_unmarked_names_of_its_checked_module(check, user):
    files = {"pk/__init__": "from . import ops, user", "pk/ops/__init__": "from .core import *"}
    text = f"def other(): pass\n{WORK}\ndef f(x): return 3 * x**2" + DF
    assert check(text, "pk/ops/core.py", **files, **{"pk/user": user}).status == "pass"


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (MODEL.format("model.stiffen(3)"), 3),
        (MODEL.format("fitted = model.fit(3)"), 3),
        ("import sys\nsetattr(sys.modules[__name__], 'K', 3)\ndef f(x): return K * x**2" + DF, 2),
        ("import gauge\ngauge.tune(3)" + PAIR, 2),
        (MODEL.format("") + "for k in range(4):\n    model.k = k", 10),
        (MODEL.format("model.k = None") + "if __name__ == '__main__':\n    model.k = 3", 10),
    ],
)
def test_a_skipped_statement_that_may_be_the_cause_is_named(check, text, line):
    result = check(text)
    [hint] = [each for each in result.findings[0].related if "# dstar: setup" in each.message]
    assert (result.status != "pass", hint.line) == (True, line)
    lines = text.split("\n")
    lines[line - 1] += "  # dstar: setup"
    assert check("\n".join(lines)).status == "pass"


def test_a_fix_that_may_rest_on_a_skipped_statement_is_unsafe(check):
    assert check(MODEL.format("") + "print(model, f(1.0))").findings[0].fix.safe
    fix = check(MODEL.format("model.stiffen(3)")).findings[0].fix
    assert not fix.safe and "model.py:3" in fix.risk


def test_a_pass_names_a_call_that_may_have_changed_it(check):
    result = check(MODEL.format("model.k = 3\nmodel.stiffen(1)"))
    assert any(note.startswith("line 4: `model.stiffen(1)` was not run") for note in result.notes)


@pytest.mark.parametrize("start", ["K = 3", "from laws import K"])
def test_a_fault_in_dstars_loading_is_not_the_users(check, monkeypatch, start):
    def broken(self, *arguments, **options):
        return needed(self, *arguments, **options) if "laws" in str(self.origins.loads) else {}[0]

    needed = slices.Script.needed
    monkeypatch.setattr(slices.Script, "needed", broken)
    monkeypatch.setattr("dstar_check.loader.faults.is_users_file", lambda file: "model" in file)
    [finding] = check(f"\n#\n{start}\ndef f(x): return K * x**2" + DF, laws="K = 3").findings
    assert (finding.code, finding.line) == ("internal-error", 1)


def test_a_name_that_a_sibling_lacks_is_the_users_fault(check):
    [finding] = check("import laws\nK = laws.J\ndef f(x): return K" + DF, laws="K = 3").findings
    assert (finding.code, finding.line) == ("cannot-load", 2)
