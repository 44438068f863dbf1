"""One module for each command: `describe(parser)` and `run(arguments, comm)`.

May import everything but `exactcell.cli`.
"""
