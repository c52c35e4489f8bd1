"""The pages of the manual, and the examples in them. CONTRIBUTING.md gives the conventions."""

import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True)
class Block:
    language: str
    text: str

    @property
    def file(self):
        """The name in a first line such as `# fit.py`."""
        named = self.language == "python" and re.match(r"# (\w+\.py)\n", self.text)
        return named[1] if named else None

    @property
    def has_pairs(self):
        return bool(re.search(r"(# dstar: |@)(derivative_of|differentiable|check)\(", self.text))


@dataclass(frozen=True)
class Page:
    path: Path

    def __str__(self):
        return self.path.relative_to(ROOT).as_posix()

    @property
    def text(self):
        return self.path.read_text(encoding="utf-8")

    @property
    def prose(self):
        return FENCE.sub("", self.text)

    def blocks(self, *languages):
        found = (Block(*each) for each in FENCE.findall(self.text))
        return [each for each in found if each.language in languages]

    @property
    def snippets(self):
        """The Python blocks that stand alone, as opposed to the files of transcripts."""
        return [each for each in self.blocks("python") if not each.file]

    def section(self, title):
        return self.text.split(f"\n## {title}\n")[1].split("\n## ")[0]


def page(name):
    return Page(ROOT / "docs" / f"{name}.md")


PAGES = [
    Page(path)
    for pattern in ("README.md", "CONTRIBUTING.md", "docs/**/*.md", "vscode-extension/README.md")
    for path in sorted(ROOT.glob(pattern))
]
GUIDES = [each for each in PAGES if each.path.parent.name == "frameworks"]


def matches(shown, printed):
    """`...` stands for any text within a line, or on its own for any lines."""
    lines = (
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in shown.splitlines()
    )
    return bool(re.fullmatch("".join(lines), printed))


def follow_transcripts(page, project):
    """Save the page's files and run its commands, in the order of the page."""
    shutil.copytree(ROOT / "examples", project.folder / "examples")
    if "examples/" not in "".join(each.text for each in page.blocks("console")):
        project.write(".gitignore", "examples\n")
    for block in page.blocks("python", "console"):
        if block.file:
            project.write(block.file, block.text)
        elif block.language == "console":
            assert block.text.startswith("$ "), "a transcript starts with a command"
            for step in re.split(r"^\$ ", block.text, flags=re.MULTILINE)[1:]:
                command, _, shown = step.partition("\n")
                done = project.run(*shlex.split(command.removeprefix("uv run "), comments=True))
                printed = done.stdout + done.stderr
                assert matches(shown, printed), f"`{command}` prints:\n{printed}"
