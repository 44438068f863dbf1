"""Grids with no matrix: stencils, the FFT and both bounds.

May import `fem.assembled` and what that may.
"""
