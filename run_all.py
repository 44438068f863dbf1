"""Reproduce and correct the Banerjee-Adams study: `mpirun -n 4 python run_all.py`."""

import sys

from exactcell.__main__ import main

if __name__ == "__main__":
    sys.exit(main(["study", *sys.argv[1:]]))
