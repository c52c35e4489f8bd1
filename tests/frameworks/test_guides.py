"""The guide to each framework shows what dstar really prints."""

import re

import pytest
from packages import require

from doc_pages import GUIDES, follow_transcripts


def require_imports(block):
    for package in re.findall(r"^(?:import|from) (\w+)", block.text, re.MULTILINE):
        require(package)


@pytest.mark.parametrize("guide", GUIDES, ids=str)
def test_the_commands_print_what_is_shown(guide, project):
    assert guide.blocks("console")
    for block in guide.blocks("python"):
        require_imports(block)
    follow_transcripts(guide, project)


@pytest.mark.parametrize("block", [block for guide in GUIDES for block in guide.snippets])
def test_the_other_examples_pass(block, project):
    require_imports(block)
    project.write("example.py", block.text)
    assert {each["status"] for each in project.checks("--discover")} == {"pass"}
