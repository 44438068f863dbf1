"""The suite that judges a solver: its cases, grades and diagnoses.

May import the formulas at the top of `relations`.
"""
