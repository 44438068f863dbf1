"""Periodic grids with no matrix, in two and three dimensions alike: both bounds, by FFT.

May import `fem.runtime`, and the records in `fem.options`, `fem.problems` and `fem.solution`.
"""
