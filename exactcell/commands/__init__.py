"""One module for each command: `describe(parser)` and `run(arguments, comm)`."""
