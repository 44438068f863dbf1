"""Case files in: their tables, and the cell, phases and options that those describe.

May import `exactcell.output` and the five libraries.
"""
