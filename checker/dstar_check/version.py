"""The version of the installed distribution."""

from importlib import metadata


def installed_version() -> str:
    try:
        return metadata.version("dstar-check")
    except metadata.PackageNotFoundError:
        return "unknown"
