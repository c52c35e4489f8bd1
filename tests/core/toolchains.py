"""The compilers that some tests need. With DSTAR_REQUIRE_COMPILERS set, as in CI, none skips."""

import os

import pytest

from dstar_core.backends import c, rust
from dstar_core.errors import DstarError

rustc = rust.compiler


def _needs(find):
    try:
        find()
    except DstarError as error:
        return pytest.mark.skipif("DSTAR_REQUIRE_COMPILERS" not in os.environ, reason=str(error))
    return pytest.mark.skipif(False, reason="")


needs_c, needs_rust = _needs(c.compiler), _needs(rust.compiler)
COMPILED = [pytest.param("c", marks=needs_c), pytest.param("rust", marks=needs_rust)]
EVERY_TARGET = ["python", "numpy", *COMPILED]


def available():
    """The compiled targets that are not skipped."""
    return [each.values[0] for each in COMPILED if not each.marks[0].args[0]]
