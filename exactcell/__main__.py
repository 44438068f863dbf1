"""`python -m exactcell` is the `exactcell` command."""

import sys

from exactcell.cli import main

sys.exit(main())
