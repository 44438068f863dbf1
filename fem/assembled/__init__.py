"""The weak form on a DOLFINx mesh: both bounds, mirrors and sampled fields.

May import `fem.runtime`, and the records in `fem.options`, `fem.problems` and `fem.solution`.
"""
