"""Abaqus and CalculiX decks: `cards` splits the text, `model` follows it, `deck` labels the mesh.

meshio's reader has no parts, no sections and few plane elements.
"""
