"""A finding's code is a member of the registry, and behaves as its plain string."""

import copy
import json
import pickle
import re

import pytest

from dstar_check import check
from dstar_check.codes import Code
from dstar_check.files.sources import at_line
from dstar_check.reports.sarif import as_sarif
from dstar_check.results import Result


def test_a_code_is_its_string():
    result = check(abs, abs, seed=-1)
    code = result.findings[0].code
    assert code is Code.BAD_MARK
    assert (code, str(code), f"{code}", repr(code)) == (*["bad-mark"] * 3, "'bad-mark'")
    assert code in {"bad-mark"}
    assert json.dumps(code) == '"bad-mark"'
    assert type(result.to_json()["findings"][0]["code"]) is str
    assert Result.from_json(result.to_json()).findings[0].code is code
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result


@pytest.mark.parametrize("code", Code)
def test_sarif_describes_a_rule_as_the_registry_does(code):
    report = json.loads(as_sarif([Result.error(at_line("model.py"), code, "a message")]))
    [rule] = report["runs"][0]["tool"]["driver"]["rules"]
    assert (rule["id"], rule["shortDescription"]["text"]) == (code, code.summary)
    without_links = re.sub(r"\[([^]]+)\]\(\S+?\)", r"\1", code.explanation)
    assert rule["fullDescription"]["text"] == without_links
    assert "](" not in rule["fullDescription"]["text"]
