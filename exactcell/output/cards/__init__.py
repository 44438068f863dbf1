"""Material cards for other solvers. Each program has a module, with its own order of the shears."""
