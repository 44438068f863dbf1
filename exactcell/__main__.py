"""The `exactcell` command, and `python -m exactcell`."""

import sys

from exactcell.clashes import avoid_clashes


def main() -> int:
    avoid_clashes()
    from exactcell import cli

    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
