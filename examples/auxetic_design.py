"""A design loop that finds a sheet with a negative Poisson ratio.

Each pixel has a density, and a stiffness that goes as its cube, so that grey pixels do not pay.
One solve gives the derivative of the cell's stiffness by every pixel.
"""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import brentq

from exactcell import Material, homogenize

PIXELS, SOLID_SHARE, STEPS, LONGEST_STEP = 32, 0.45, 60, 0.1
SOFTEST = 1e-3  # of the solid's stiffness, in place of a void
K, G = 1 / (2 * 0.7), 1 / (2 * 1.3)  # a thin sheet with E = 1 and nu = 0.3


def smoothed(values):
    """A periodic filter, which sets the thinnest strut. It is its own transpose."""
    return gaussian_filter(values, 0.8, mode="wrap")


def solved(density):
    """The sheet's 3x3, and its derivative by each pixel's density as [row, column, 3, 3]."""
    factors = (SOFTEST + density**3).ravel()
    result = homogenize(
        np.arange(density.size).reshape(density.shape),  # a label for each pixel
        lambda pixel: Material.planar(K * factors[pixel], G * factors[pixel]),
        derivatives="elements",
    )
    by_factor = result.element_derivatives(Material.planar(K, G).plane_strain)
    return result.plane_strain, 3 * density[..., None, None] ** 2 * by_factor


def stepped(design, slope):
    """A step downhill that keeps the share of solid."""
    moved = design - LONGEST_STEP * slope / np.abs(slope).mean()
    low, high = np.clip(design - LONGEST_STEP, 0, 1), np.clip(design + LONGEST_STEP, 0, 1)
    shift = brentq(lambda by: np.clip(moved + by, low, high).mean() - SOLID_SHARE, -1e3, 1e3)
    return np.clip(moved + shift, low, high)


x, y = np.meshgrid(*[np.linspace(-1, 1, PIXELS)] * 2)
design = np.where(np.hypot(x, y) < 0.35, 0.5, 1.0)
design *= SOLID_SHARE / design.mean()
for step in range(STEPS):
    Q, slopes = solved(smoothed(design))
    # Lower Q12. At first Q11 and Q22 count as much, so that the sheet holds together.
    weight = max(0.8**step, 0.02)
    slope = slopes[..., 0, 1] - weight * (slopes[..., 0, 0] + slopes[..., 1, 1])
    design = stepped(design, smoothed(slope))

density = smoothed(design)
Q = solved(density)[0]
print(f"Poisson ratios: {Q[0, 1] / Q[1, 1]:.2f} and {Q[0, 1] / Q[0, 0]:.2f}")
print("\n".join("".join("##" if pixel > 0.5 else "  " for pixel in row) for row in density))
