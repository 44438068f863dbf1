"""`python -m exactcell` is the `exactcell` command."""

import sys

from exactcell.cli import main

if __name__ == "__main__":
    sys.exit(main())
