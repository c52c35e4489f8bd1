"""What code scanning needs of SARIF, to explain a finding and to know it again."""

import json

from samples import BAD_MARK, WRONG


def scan(project, text, *flags):
    project.write("model.py", text)
    project.write("twin.py", WRONG)
    project.write("marks.py", 2 * (BAD_MARK + "def f(x):\n    return x\n"))
    (run,) = json.loads(project.check("--format", "sarif", "--jobs", 1, *flags).stdout)["runs"]
    for rule in run["tool"]["driver"]["rules"]:
        assert 0 < len(rule["fullDescription"]["text"]) <= 1024 and rule["help"]["text"]
    return {
        each["partialFingerprints"]["primaryLocationLineHash"]: (
            (place := each["locations"][0]["physicalLocation"])["artifactLocation"]["uri"],
            place["region"]["startLine"],
        )
        for each in run["results"]
    }


def test_a_fingerprint_follows_its_fault(project):
    before = scan(project, WRONG)
    assert len(before) == 4
    (own,) = (key for key, place in before.items() if place == ("model.py", 7))
    moved = "import math\n\n" + WRONG.replace("x**2", "x ** 2")
    assert scan(project, moved, "--seed", 5) == before | {own: ("model.py", 9)}
    assert before.keys() - scan(project, WRONG.replace("-3", "4")).keys() == {own}
