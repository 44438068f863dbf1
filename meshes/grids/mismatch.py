"""Whether a grid's opposite sides fit together."""

import numpy as np

from moduli.errors import Array


def face_mismatch(index: Array) -> tuple[float, float, bool]:
    """How much opposite sides differ, how much neighbouring layers do, and whether that is alike.

    The figures are those of the axis that fits worst. Opposite sides must also differ more than
    any sampled layers do, or an interface that happens to lie on a side would count as a mismatch.
    """
    found = []
    for axis, count in enumerate(index.shape):
        layers = np.moveaxis(index, axis, 0)
        sampled = np.unique(np.linspace(0, max(count - 2, 0), 256).astype(int))
        inside = np.array([np.mean(layers[i] != layers[(i + 1) % count]) for i in sampled])
        mismatch = float(np.mean(layers[0] != layers[-1]))
        periodic = mismatch <= max(3 * inside.mean(), inside.max())
        found.append((mismatch, float(inside.mean()), bool(periodic)))
    return max(found, key=lambda entry: (not entry[2], entry[0]))
