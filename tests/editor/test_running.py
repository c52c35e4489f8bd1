"""Running a script from the editor, under the watch of `dstar-run`."""

import asyncio
import os

import pytest
from clicking import RIDGE, act, click, errors, execute, line_of, spoilt, titles

# No reading of the text gives these arguments: they come from the command line and from a solve.
SCRIPT = RIDGE[: RIDGE.index("rng = ")] + (
    "import sys\n"
    "start = minimize(lambda x: x @ x - x.sum(), np.ones(int(sys.argv[1]))).x\n"
    "A, b = np.outer(np.arange(7.0), start) + np.eye(7, len(start)), np.ones(7)\n"
    "print('θ =', sys.argv[2])\n"
    "minimize(loss, start, args=(A, b, 0.1), jac=grad)\n"
)


def run(editor, name, arguments=""):
    return execute(editor, "dstar.runDocument", {"uri": editor.uri(name), "arguments": arguments})


def logged(editor):
    return "\n".join(each.message for each in editor.client.log_messages)


async def test_a_run_shows_the_wrong_line_and_its_arguments_serve_later_checks(editor):
    await editor.start(debounce=0)
    editor.open("fit.py", spoilt(SCRIPT))
    await run(editor, "fit.py", r'4 "C:\my data"')
    assert await errors(editor, "fit.py") == [line_of(SCRIPT, "A.T @ r")]
    assert "θ = C:\\my data" in logged(editor)
    assert "1 derivative: 1 wrong" in editor.client.messages[-1].message
    assert "✗ grad fails · show the line" in await titles(editor, "fit.py")
    await act(editor, "fit.py", "A.T @ r", "Change")
    assert editor.text("fit.py") == SCRIPT
    assert "✓ grad passes" in await titles(editor, "fit.py")


async def test_a_pair_out_of_reach_offers_the_run(editor):
    await editor.start()
    editor.open("fit.py", SCRIPT.replace("r = A @ w - b", "r = A.reshape(7, 4) @ w - b"))
    await click(editor, "fit.py", "Check derivative")
    assert (await titles(editor, "fit.py"))[:2] == [
        "! not checked against loss",
        "Run the script to check it",
    ]


async def test_a_fault_in_an_imported_file_is_shown_there(editor):
    await editor.start()
    (editor.folder / "model.py").write_text(spoilt(RIDGE[: RIDGE.index("rng = ")]))
    editor.open("fit.py", "from model import *\n" + RIDGE[RIDGE.index("rng = ") :])
    await run(editor, "fit.py")
    assert await errors(editor, "model.py") == [12]


async def test_a_script_that_raises_or_is_unsaved_says_so(editor):
    await editor.start()
    editor.open("fit.py", "raise SystemError('no data')\n")
    await run(editor, "fit.py")
    assert "exit code 1 (SystemError: no data)" in editor.client.messages[-1].message
    assert "Traceback" in logged(editor)
    editor.change("fit.py", "print(1)\n")
    await run(editor, "fit.py")
    assert "save fit.py first" in editor.client.messages[-1].message


@pytest.mark.skipif(os.name == "nt", reason="signal 0 asks for a process only on POSIX")
async def test_a_run_can_be_cancelled(editor):
    await editor.start()
    editor.open("slow.py", "import os, time\nprint('process', os.getpid())\ntime.sleep(600)\n")
    running = asyncio.ensure_future(run(editor, "slow.py"))
    await editor.until(lambda: "\nprocess " in logged(editor))
    process = int(logged(editor).rpartition("\nprocess ")[2].split()[0])
    await execute(editor, "dstar.stopRun")
    await asyncio.wait_for(running, 60)
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)
