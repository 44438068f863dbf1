"""A reader for each format, and the account of what it read.

May import all other parts of `meshes`.
"""
