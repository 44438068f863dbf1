"""A phase's table in a file of its own, as a lab or an instrument saved it.

`titles` tells what a column is, `layout` finds the rows, and `meaning` makes a phase's constants.
"""
