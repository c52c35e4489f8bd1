"""The order of an array's entries, for array code."""

import numpy as np

from dstar_core.ir.primitive import Primitive

ARGSORT = Primitive(  # along the first axis; tied entries keep their order
    "argsort",
    lambda x: np.argsort(x, 0, "stable"),
    lambda shape: shape,
    numpy='np.argsort({}, axis=0, kind="stable")',
)
SEARCHSORTED = Primitive(
    "searchsorted",
    np.searchsorted,
    lambda table, shape, side: shape,
    numpy=lambda side: f'np.searchsorted({{}}, {{}}, "{side}")',
)
