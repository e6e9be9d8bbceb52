"""`python -m lampdsl` is the `lampdsl` command."""

import sys

from lampdsl.cli import main

if __name__ == "__main__":
    sys.exit(main())
