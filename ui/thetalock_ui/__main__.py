"""`python -m thetalock_ui` is the `thetalock` command."""

import sys

from thetalock_ui.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
