"""The engineering constants and expansion of a carbon-epoxy ply, with their error bars."""

from exactcell import Material, disk_array, homogenize

epoxy = Material.isotropic(E=3.5, nu=0.35, alpha=55e-6)  # GPa, and per kelvin
carbon = Material.transversely_isotropic(
    E_axial=230,
    E_transverse=15,
    G_axial=15,
    nu_axial=0.2,
    nu_transverse=0.07,
    alpha=[7e-6, 7e-6, -0.5e-6],
)
ply = homogenize(disk_array(0.6, "hexagonal"), {0: epoxy, 1: carbon})

for name in ("E3", "E1", "G13", "G12", "nu31"):
    print(name, "lies in", ply.bracket(name))
print(f"expansion along the fibres: {ply.thermal_expansion[2, 2]:.3e}")
