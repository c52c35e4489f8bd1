"""Writes `docs/findings.md` from the registry of codes: `python tests/findings_page.py`.

The page's introduction and its examples are kept as they are.
"""

import re
import textwrap
from pathlib import Path

from dstar_check.codes import Code, Effect

PAGE = Path(__file__).parents[1] / "docs" / "findings.md"


def examples_in(page):
    sections = (section.split("\n", 1) for section in page.split("\n## ")[1:])
    found = ((code, re.search(r"```python\n(.*?)```", text, re.DOTALL)) for code, text in sections)
    return {code: block[1] for code, block in found if block}


def rendered(page):
    examples, blocks = examples_in(page), [page.partition("\n\n| ")[0]]
    for effect in Effect:
        rows = [f"| [`{c}`](#{c}) | {c.summary} |" for c in Code if c.effect is effect]
        blocks.append("\n".join([f"| {effect.value} | |", "| --- | --- |", *rows]))
    for code in Code:
        blocks += [f"## {code}", wrapped(code.explanation)]
        if code in examples:
            blocks.append(f"```python\n{examples[code]}```")
    return "\n\n".join(blocks) + "\n"


def wrapped(text):
    """No line breaks inside backticks, where a `#` would start a heading."""
    joined = re.sub(r"`[^`]*`", lambda span: span[0].replace(" ", "\0"), text)
    return textwrap.fill(joined, 100, break_on_hyphens=False).replace("\0", " ")


if __name__ == "__main__":
    PAGE.write_text(rendered(PAGE.read_text()))
