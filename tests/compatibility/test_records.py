"""Arguments that `dstar-run` recorded in version 1 of their format."""

from pathlib import Path

STORED = Path(__file__).parent / "records_1"


def test_recorded_arguments_still_serve_a_check(project):
    project.write("model.py", (STORED / "model.py").read_text())
    assert project.statuses("model.py") == {"Ridge.gradient": "error"}
    project.write(".dstar/calls/model.py.json", (STORED / "model.py.json").read_text())
    (check,) = project.checks("model.py")
    assert (check["status"], check["evidence"]["origin"]) == ("pass", "seen in a run")
