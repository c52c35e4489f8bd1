"""The checker's advice, in terms of the editor's actions and settings."""

import re

from dstar_check.codes import Code

RUN_SCRIPT = '"dstar: Run Script and Check Derivatives"'
_IN_THE_EDITOR = [
    (
        r"to have it written: `dstar-generate [^`]*`",
        'to have it written, choose "Replace with generated code" under the light bulb',
    ),
    (r"run a script that uses it under `dstar-run`", f"use {RUN_SCRIPT} on a script that uses it"),
    (r"run `dstar-run[^`]*`", f"use {RUN_SCRIPT} on a script that calls it"),
    (r"`dstar-run[^`]*`", RUN_SCRIPT),
    (r"`--seed`", "`seed` in `[tool.dstar]`"),
]
_SETTINGS = {
    Code.TIMEOUT: "to allow more time, raise the setting `dstar.timeout`",
    Code.NO_INTERPRETER: "to choose another interpreter, use the setting `dstar.python`",
}


def for_editor(message: str, code: Code | None = None) -> str:
    for command, action in _IN_THE_EDITOR:
        message = re.sub(command, action, message)
    return f"{message}\n{_SETTINGS[code]}" if code and code in _SETTINGS else message
