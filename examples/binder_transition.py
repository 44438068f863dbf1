"""Stiff grains in a rubber binder, from the glass to the rubber.

The grains and the binder's rubbery constants are those of Banerjee and Adams (2002), in MPa. The
binder's Prony terms and its WLF shift are made up, in the manner of such a polyurethane.
"""

import numpy as np
from matplotlib.figure import Figure

from exactcell import Material, viscoelastic, voronoi_grains

bulk, rubbery, glassy = 0.7 / (3 * 0.02), 0.7 / 2.98, 900.0
glassy_bulk = 3600.0
times, weights = np.logspace(-9, -2, 8), 0.3 ** np.arange(8)
weights /= weights.sum()
binder = Material.viscoelastic(
    E=9 * glassy_bulk * glassy / (3 * glassy_bulk + glassy),
    nu=(3 * glassy_bulk - 2 * glassy) / (6 * glassy_bulk + 2 * glassy),
    shear=np.column_stack([(1 - rubbery / glassy) * weights, times]),
    bulk=np.column_stack([(1 - bulk / glassy_bulk) * weights, times]),
    wlf=(20, 7.0, 120),
)
grains = Material.isotropic(E=15300, nu=0.32)
response = viscoelastic(voronoi_grains(4, 0.92), {0: binder, 1: grains}, tolerance=1e-2)

temperatures = np.linspace(-60, 40, 51)
young = np.array([response.complex_modulus("E1", 2 * np.pi, t) for t in temperatures])
print("E1 in the glass:", response.instantaneous.bracket("E1"))
print("E1 in the rubber:", response.long_term.bracket("E1"))
print("At 1 Hz, tan delta peaks at", temperatures[(young.imag / young.real).argmax()], "C")

figure = Figure((9, 3.6), layout="constrained")
left, right = figure.subplots(1, 2)
response.plot("E1", left)
left.set(title="E1 at 20 C", xlabel="angular frequency (rad/s)", ylabel="MPa")
right.semilogy(temperatures, young.real, label="storage")
right.semilogy(temperatures, young.imag, label="loss")
right.set(title="E1 at 1 Hz", xlabel="temperature (C)", ylabel="MPa")
right.legend()
figure.savefig("binder_transition.png", dpi=110)
