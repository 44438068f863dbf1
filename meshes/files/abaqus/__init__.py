"""Abaqus and CalculiX decks. `cards` splits the text, `model` follows it, `assembly` numbers the
instances, `deck` labels the mesh, and `constraints` and `ties` see to what joins its parts.

meshio's reader has no parts, no sections and few plane elements.
"""
