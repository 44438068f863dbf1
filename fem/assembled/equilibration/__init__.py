"""The lower bound on tetrahedra: tractions in balance, lifted to stresses in equilibrium.

It follows Ladevèze's element equilibration, with the symmetric stresses of Johnson, Mercier and
Křížek on the Alfeld split. docs/bounds.md derives it.
"""
