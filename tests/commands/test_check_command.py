"""The reports, options and exit codes of `dstar-check`."""

import json
import re
import sys

import pytest

POWERS = """
    # dstar: differentiable(inputs={"x": real()})
    def square(x):
        return x * x

    # dstar: derivative_of(square)
    def right(x):
        return 2 * x

    # dstar: derivative_of(square)
    def wrong(x):
        return 3 * x
"""


def test_the_text_report_underlines_the_wrong_term(project, course):
    project.write("course.py", course)
    done = project.check("course.py")
    assert done.returncode == 1
    assert re.search(r"^course.py:39:\d+: error\[wrong-stage\]: `z`", done.stdout, re.MULTILINE)
    source, carets = re.search(r"(.*39 \|.*)\n(.*)", done.stdout).groups()
    assert source[carets.index("^") : len(carets)] == "np.dot(w, v) * d_uu"
    assert re.search(r"expected +found\n.* -?\d\.\d+ +-?\d\.\d+\n", done.stdout)
    assert re.search(r"at u=\[.*\], v=\[.*\]", done.stdout)


def test_the_json_report_has_the_public_fields(project, course):
    project.write("course.py", course)
    done = project.check("course.py", "--format", "json")
    report = json.loads(done.stdout)
    [check] = report["checks"]
    assert (done.returncode, report["version"]) == (1, 1)
    heading = {"file": "course.py", "line": 22, "function": "f", "derivative": "f_derivatives"}
    assert check.items() >= heading.items()
    assert (check["status"], check["oracles"]) == ("fail", ["symbolic", "numeric"])
    finding = check["findings"][0]
    place = {"file": "course.py", "line": 39, "end_line": 39, "stage": "z"}
    assert finding.items() >= (place | {"code": "wrong-stage", "severity": "error"}).items()
    blamed = course.splitlines()[38][finding["column"] - 1 : finding["end_column"] - 1]
    assert blamed == "np.dot(w, v) * d_uu"
    assert {name: len(value) for name, value in finding["inputs"].items()} == {"u": 3, "v": 3}


def test_the_mended_course_passes_with_every_stage_scored(project, mended_course):
    project.write("course.py", mended_course)
    done = project.check("course.py", "--stages")
    assert done.returncode == 0
    assert re.search(r"32 +w_u +d\(w\)/d\(u\) .* right", done.stdout)
    assert "wrong" not in done.stdout
    assert done.stdout.endswith("1 passed\n")


def test_diff_changes_nothing_and_fix_mends_the_file(project, course, mended_course):
    project.write("course.py", course)
    assert "\n+" + mended_course.splitlines()[38] in project.check("--diff").stdout
    assert project.read("course.py") == course
    assert project.check("--fix").returncode == 0
    assert project.read("course.py") == mended_course


def test_the_seed_alone_decides_the_output(project):
    project.write("powers.py", POWERS)
    first, again, other = (project.check("--seed", seed).stdout for seed in (5, 5, 6))
    assert first == again != other


def test_a_name_selects_a_derivative_or_all_of_a_function(project):
    project.write("powers.py", POWERS)
    assert project.statuses("powers.py::right") == {"right": "pass"}
    assert project.statuses("powers.py::square") == {"right": "pass", "wrong": "fail"}


def test_a_misspelt_name_is_not_hidden_by_a_right_one(project):
    project.write("powers.py", POWERS)
    done = project.check("powers.py::right", "powers.py::rihgt")
    assert done.returncode == 2
    assert "`rihgt`" in done.stdout


def test_a_name_is_sought_in_all_of_a_folder(project):
    project.write("code/powers.py", POWERS)
    project.write("code/other.py", POWERS.replace("right", "slope"))
    assert project.statuses("code::right") == {"right": "pass"}


def test_nothing_to_check_exits_2_and_runs_nothing(project):
    project.write("script.py", "open('ran', 'w').close()\n")
    done = project.check()
    assert done.returncode == 2
    assert "nothing to check" in done.stderr
    assert not (project.folder / "ran").exists()


def test_files_that_cannot_be_loaded_are_errors_at_their_lines(project):
    project.write("syntax.py", "# dstar: derivative_of(f)\ndef df(x:\n")
    project.write("raises.py", "# dstar: check(f, df)\n\nfrom no_such_module import f, df\n")
    done = project.check("syntax.py", "raises.py", "absent.py", "--format", "json")
    checks = json.loads(done.stdout)["checks"]
    assert done.returncode == 2
    assert [(each["file"], each["status"], each["findings"][0]["line"]) for each in checks] == [
        ("syntax.py", "error", 2),
        ("raises.py", "error", 3),
        ("absent.py", "error", 1),
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="the interpreter is a shell script")
def test_code_runs_on_the_given_interpreter(project):
    project.write("python", f'#!/bin/sh\nCHOSEN=1 exec "{sys.executable}" "$@"\n').chmod(0o755)
    project.write("powers.py", POWERS + "\n    import os\n    os.environ['CHOSEN']\n")
    assert project.statuses("powers.py::right", "--python", "./python") == {"right": "pass"}
    done = project.check("--python", "absent")
    assert done.returncode == 2
    assert "cannot run" in done.stdout


def test_code_that_cannot_be_traced_is_checked_by_differences(project):
    project.write(
        "opaque.py",
        """
        import struct

        def cube(x):
            return struct.unpack("d", struct.pack("d", x))[0] ** 3

        # dstar: derivative_of(cube, inputs={"x": real()})
        def slope(x):
            return 3 * x * x
        """,
    )
    done = project.check()
    assert done.returncode == 0
    assert "differences" in done.stdout
    assert project.checks()[0]["oracles"] == ["numeric"]
