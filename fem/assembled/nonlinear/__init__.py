"""Plastic phases on a mesh: the weak `forms` over quadrature spaces, and their `discretization`."""
