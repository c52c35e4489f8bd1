"""The option `pytest --dstar`. Pytest loads this on every run, so the rest loads on demand."""

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("dstar").addoption(
        "--dstar", action="store_true", help="check each marked derivative as a test"
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "dstar: a derivative collected by --dstar")
    if config.getoption("dstar"):
        from dstar_check.commands.pytest_items import ChecksPlugin

        config.pluginmanager.register(ChecksPlugin(config), "dstar-checks")
