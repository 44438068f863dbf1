"""Tables, cards, pictures and field files out.

May import the five libraries, and no other part of `exactcell`.
"""
