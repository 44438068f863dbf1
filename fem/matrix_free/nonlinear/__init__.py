"""Plastic grids, with no matrix: a compiled `kernel`, and the `discretization` on it."""
