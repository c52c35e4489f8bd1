"""The real frameworks. A test skips without its package, unless CI forbids that."""

import importlib
import os

import pytest


def require(name):
    if os.environ.get("DSTAR_REQUIRE_FRAMEWORKS"):
        return importlib.import_module(name)
    return pytest.importorskip(name)
