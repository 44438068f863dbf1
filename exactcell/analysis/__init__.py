"""Work that takes several solves: the error budget, and phases fitted to test data.

May import `exactcell.cases` and what that may.
"""
