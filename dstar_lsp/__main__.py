"""The command `dstar-lsp`."""

import sys

from dstar_check.commands.launch import launch


def main() -> int:
    return launch("dstar_lsp.server")


if __name__ == "__main__":
    sys.exit(main())
