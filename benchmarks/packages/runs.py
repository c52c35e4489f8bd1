"""The listed runs, and dstar's checks for each."""

import json
import os
import subprocess
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
REQUIREMENTS = HERE / "requirements.txt"
TIMEOUT = "120"  # seconds for one check, so that a busy machine changes no verdict
_VERSIONS = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"
_FOLDER = "import sys, importlib.util as u; print(u.find_spec(sys.argv[1]).origin)"

Check = dict[str, Any]


@dataclass(frozen=True)
class Run:
    package: str
    file: str = ""  # of the package, for `dstar-check --discover`
    driver: str = ""  # in drivers/, for `dstar-run --include`
    right: list[str] = field(default_factory=list)
    wrong: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.package}/{self.file}" if self.file else f"{self.package} by {self.driver}"


def listed_runs() -> list[Run]:
    return [Run(**each) for each in tomllib.loads((HERE / "pairs.toml").read_text())["run"]]


def output_of(*command: object) -> str:
    run = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False)
    if run.returncode:
        sys.exit(f"{command[0]} failed:\n{run.stderr}")
    return run.stdout


def new_environment(folder: Path) -> str:
    """The interpreter of an environment with the pinned packages."""
    output_of(sys.executable, "-m", "venv", folder)
    python = str(folder / ("Scripts" if os.name == "nt" else "bin") / "python")
    output_of(python, "-m", "pip", "install", "--quiet", "--requirement", REQUIREMENTS)
    return python


def require_pins(python: str) -> None:
    """The labels hold only for the versions that were read."""
    pins = dict(line.split()[0].split("==") for line in REQUIREMENTS.read_text().splitlines())
    found = output_of(python, "-c", _VERSIONS, *pins).split()
    for (name, pin), version in zip(pins.items(), found, strict=True):
        if version != pin:
            sys.exit(f"{python} has {name} {version}, and the benchmark needs {pin}")


def checks_of(run: Run, python: str, folder: Path) -> list[Check]:
    """With each file as a full path. `folder` takes whatever the run writes."""
    report = folder / "report.json"
    common = ["--python", python, "--format", "json", "--timeout", TIMEOUT]
    if run.file:
        file = Path(output_of(python, "-c", _FOLDER, run.package).strip()).parent / run.file
        program, own = "dstar-check", ["--discover", str(file)]
    else:
        driver = folder / run.driver
        driver.write_text((HERE / "drivers" / run.driver).read_text())
        program, own = "dstar-run", ["--output", str(report), "--include", run.package, run.driver]
    command = [str(Path(sys.executable).with_name(program)), *common, *own]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    try:
        checks = json.loads(done.stdout if run.file else report.read_text())["checks"]
    except (OSError, ValueError):
        sys.exit(f"{program} gave no report on {run.name}:\n{done.stderr}")
    return [each | {"file": str(folder / each["file"])} for each in checks]
