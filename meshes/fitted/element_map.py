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


def combined(weights: Array, nodes: Array) -> Array:
    """`weights[row, node]` times each element's nodes, as [element, row, axis].

    Nodes count from the element's first, so that tiny elements keep their digits. One large product
    is several times as fast as one for each element.
    """
    relative = (nodes - nodes[:, :1]).swapaxes(1, 2).reshape(-1, nodes.shape[1])
    return (relative @ weights.T).reshape(len(nodes), nodes.shape[2], len(weights)).swapaxes(1, 2)
