"""The first lines of the worker and of `dstar-run`, on the user's interpreter of any version.

Only dstar's own two packages are made importable: the folder that holds them may also hold
libraries that would hide the user's.
"""

import importlib.util
import json
import os
import sys


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("dstar needs Python 3.11 or newer")
    if sys.path and sys.path[0] == os.path.dirname(os.path.realpath(__file__)):
        del sys.path[0]
    if importlib.util.find_spec("numpy") is None:
        sys.exit("it has no NumPy")
    for folder in sys.argv[1:3]:
        name = os.path.basename(folder)
        spec = importlib.util.spec_from_file_location(name, os.path.join(folder, "__init__.py"))
        assert spec and spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    if sys.argv[3:]:
        importlib.import_module("dstar_check.calls.program").main(json.loads(sys.argv[3]))
    else:
        importlib.import_module("dstar_check.worker.server").serve()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:  # before the user's program has begun
        sys.exit(130)
