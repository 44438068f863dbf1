"""A printed gyroid lattice in titanium: its Young's modulus, bracketed, and its conductivity."""

from exactcell import Material, homogenize, tpms

phases = {0: Material.void(), 1: Material.isotropic(E=114e9, nu=0.34, conductivity=6.7)}
lattice = homogenize(tpms("gyroid", 0.5).voxels(24), phases, bounds=True)

print("E1 lies in", lattice.bracket("E1"), "Pa")
print("k11 lies in", lattice.bracket("k11"), "W/(m K)")
