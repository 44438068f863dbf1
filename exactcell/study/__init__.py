"""The Banerjee-Adams study: as published, and converged.

May import `exactcell.cases` and what that may.
"""
