"""Work that takes several solves: budgets, fits, series and reduced models, and their reports.

May import `exactcell.cases` and what that may.
"""
