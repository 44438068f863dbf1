"""A sandwich panel with a honeycomb core: its shell section, beside the formulas of a handbook."""

import numpy as np

from exactcell import Material, PixelGrid, plate

SKIN, CORE, WALL, SIDE = 1.0, 10.0, 0.5, 4.0  # mm
aluminium = Material.isotropic(E=70e3, nu=0.33, density=2.7e-9)  # MPa and t/mm^3

# A point lies in a wall if it is about as near to the centres of two hexagons.
period, counts = np.array([3 * SIDE, 3**0.5 * SIDE]), np.array([48, 28])
places = (np.indices(counts).T + 0.5) * period / counts  # [row, column, (x, y)]
centres = period * np.array([(0, 0), (1, 0), (0, 1), (1, 1), (0.5, 0.5), (0.5, -0.5), (0.5, 1.5)])
squares = np.sort(((places[..., None, :] - centres) ** 2).sum(axis=-1))
walls = (squares[..., 1] - squares[..., 0]) / (2 * period[1]) < WALL / 2

layer = 0.5
heights = np.arange(layer / 2, CORE + 2 * SKIN, layer)
solid = walls | ((heights < SKIN) | (heights > SKIN + CORE))[:, None, None]
width, depth = period / counts
cell = PixelGrid.of(solid.astype(int), aspect=depth / width, depth=layer / width)

phases = {0: Material.void(), 1: aluminium}
panel = plate(cell, phases, thickness=CORE + 2 * SKIN, solver_tolerance=1e-6)

skins_alone = 70e3 / (1 - 0.33**2) * SKIN * ((CORE + SKIN) ** 2 / 2 + SKIN**2 / 6)
core_shear = 70e3 / 2.66 * walls.mean() / 2 * (CORE + SKIN) ** 2 / CORE
print(f"D11 in N mm: {panel.bracket('D11')}, of which the skins alone give {skins_alone:.3g}")
print(f"Shear in N/mm: {panel.transverse_shear[0, 0]:.3g}, and by thin walls {core_shear:.3g}")
print(f"Mass in kg/m^2: {1e9 * panel.mass:.2f}")
