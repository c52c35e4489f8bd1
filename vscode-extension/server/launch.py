"""Starts the bundled server. Run with `python -I -S`, so that no installed library is seen."""

import runpy
import sys
from pathlib import Path

here = Path(__file__).resolve().parent
sys.path += [str(here / "packages"), str(here / "libs")]
runpy.run_module("dstar_lsp", run_name="__main__")
