"""The options `--dstar` and `--dstar-calls`. Pytest always loads this, and the rest on demand."""

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("dstar").addoption
    add("--dstar", action="store_true", help="check each marked derivative as a test")
    add("--dstar-calls", action="store_true", help="check the derivatives that the tests use")
    add(
        "--dstar-include",
        action="append",
        default=[],
        metavar="PACKAGE",
        help="with --dstar-calls, look inside this installed package too",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    """Before any `conftest.py` imports the code that is to be watched."""
    options = early_config.known_args_namespace
    if options.dstar_calls:
        from dstar_check.commands.pytest_calls import CallsPlugin

        early_config.pluginmanager.register(CallsPlugin(options.dstar_include), "dstar-calls")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "dstar: a derivative collected by --dstar")
    if config.getoption("dstar"):
        from dstar_check.commands.pytest_items import ChecksPlugin

        config.pluginmanager.register(ChecksPlugin(config), "dstar-checks")
