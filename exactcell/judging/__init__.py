"""The files of `exactcell verify`: exported cases and the answer sheet.

May import `exactcell.output` and the five libraries.
"""
