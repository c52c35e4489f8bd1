"""Guessing a call's side effects from its name, where its source cannot be read."""

import ast
import re
import sys
from collections.abc import Callable

from dstar_check.loader.effects import called_name


def _words(pattern: str) -> Callable[[ast.Call], bool]:
    """A test for a call whose name has one of these words, as `set_dtype` and `setDtype` do."""
    regex = re.compile(rf"(?:^|_)(?:{pattern})(?:_|\d|$)")
    return lambda call: bool(regex.search(re.sub(r"\B([A-Z])", r"_\1", called_name(call)).lower()))


# These keep a function for later, and do not call it.
registers = _words(r"def|def[a-z]*(?:jvps?|vjps?|grad|hess|linear)|register|overload|implements")
stores = _words(r"set|setattr|setdefault|add|append|insert|extend|attach|bind")
wraps = _words(r"partial|jit|njit|vmap|vectorize|staticmethod|classmethod|dict|list|tuple")
# These set an option of a library or of an object.
sets = _words(
    r"set[a-z]*|use|enable|disable|config|configure|init|initiali[sz]e|activate|switch|select"
    r"|update|define|declare|patch|reset"
)
# These prepare an object, and mean something else as functions of a library.
prepares = _words(
    r"add|load|read|build|compile|prepare|finali[sz]e|assemble|assign|calibrate|fit|freeze"
    r"|normali[sz]e|(?:re)?scale|attach|bind|^(?:eval|double|float|half|to|cpu|put|discard)$"
)
# These give other numbers or other text, but never another function.
is_cosmetic = _words(r"seed|printoptions|printing")
shows = _words(
    r"[a-z]*plots?|[a-z]*show|draw|render|animate|display|hist|scatter|save[a-z]*|write[a-z]*"
    r"|dump|export|tofile|to_(?:csv|json|excel|parquet|pickle|hdf|netcdf|sql)|mkdir|touch|unlink"
)
_computes = _words(
    r"run|main|simulate|fit|train|evolve|integrate|optimi[sz]e|minimi[sz]e|sleep|input|download"
)
only_looks = _words(
    r"print|pprint|info|debug|warn|warning|head|tail|describe|summary|assert|close|get|keys|items"
    r"|values|sum|mean|std|min|max|all|any|dot|copy|round|reshape|astype|tolist|item|predict"
)

# Libraries that show, record or act outside the process. No number depends on their settings.
_OUTWARD = re.compile(
    r"(?:matplotlib|mpl_toolkits|pylab|seaborn|plotly|bokeh|altair|pyvista|pygame|IPython|tqdm"
    r"|streamlit|loguru|wandb|mlflow|ray|requests|subprocess|shutil|urllib|multiprocessing)\b"
)
_SOLVING = ("scipy.optimize.", "scipy.integrate.")


def is_outward(origin: str) -> bool:
    return bool(_OUTWARD.match(origin))


def is_standard(origin: str) -> bool:
    return origin.partition(".")[0] in sys.stdlib_module_names


def has_settings(origin: str) -> bool:
    """Whether a change to something of this module can change a function's values."""
    return not is_outward(origin) and (not is_standard(origin) or origin.startswith("decimal"))


def is_work(call: ast.Call, origin: str) -> bool:
    """Whether a call simulates, plots or writes. `origin` is its dotted name, if it is imported."""
    if called_name(call) == "open":
        modes = (*call.args, *(each.value for each in call.keywords if each.arg == "mode"))
        return any(re.fullmatch(r"[wax][bt+]*", str(getattr(m, "value", ""))) for m in modes)
    return shows(call) or _computes(call) or is_outward(origin) or origin.startswith(_SOLVING)


def is_in_place(call: ast.Call) -> bool:
    """As in PyTorch's `zero_()` and pandas' `inplace=True`."""
    flagged = any(each.arg == "inplace" for each in call.keywords)
    return flagged or bool(re.fullmatch(r"[a-z]\w*[a-z]_", called_name(call)))
