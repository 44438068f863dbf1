"""The map from the reference element to each element, given by its nodes, in any dimension.

The caller tabulates the basis, so `nodes[element, node, axis]` may be in our order or in Basix's.
"""

from moduli.errors import Array


def positions(basis: Array, nodes: Array) -> Array:
    """Where points lie, as [element, point, axis], from the `basis[point, node]` there."""
    return nodes[:, :1] + combined(basis, nodes)


def tangents(gradients: Array, nodes: Array) -> Array:
    """The transposed Jacobians, as [element, point, reference direction, axis].

    `gradients` are those of the basis, as [point, reference direction, node].
    """
    points, directions, count = gradients.shape
    flat = combined(gradients.reshape(-1, count), nodes)
    return flat.reshape(len(nodes), points, directions, nodes.shape[2])


def determinants(gradients: Array, nodes: Array) -> Array:
    """Those of `tangents`, as [element, point]."""
    relative = (nodes - nodes[:, :1]).transpose(2, 0, 1).reshape(-1, nodes.shape[1])
    shape = nodes.shape[2], len(nodes), len(gradients)
    a, b, *third = ((relative @ own.T).reshape(shape) for own in gradients.swapaxes(0, 1))
    if not third:
        return a[0] * b[1] - a[1] * b[0]
    x, y, z = (third[0][i] * (a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2]) for i in range(3))
    return x + y + z


def combined(weights: Array, nodes: Array) -> Array:
    """`weights[row, node]` times each element's nodes, as [element, row, axis].

    Nodes count from the element's first, so that tiny elements keep their digits. One large product
    is several times as fast as one for each element.
    """
    relative = (nodes - nodes[:, :1]).swapaxes(1, 2).reshape(-1, nodes.shape[1])
    return (relative @ weights.T).reshape(len(nodes), nodes.shape[2], len(weights)).swapaxes(1, 2)
