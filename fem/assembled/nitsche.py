"""Nitsche's method for the faces of `weak_ties`. With j the jump across them, the energy gains

    the integral of  - 2 t . j  +  penalty j . W . j,

where t is the traction on the softer side, the host, and W its acoustic tensor. The true field has
no jump and balances its tractions, so it solves this problem too. The field that is found is not
conforming, so its energy is an estimate and bounds nothing.

No UFL measure joins facets that DOLFINx does not know as neighbours, so this is done with arrays.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fem.assembled.forms import WeakForm
from fem.assembled.mesh.connectivity import global_numbers
from fem.assembled.mesh.quadrature import Field, applied, batches
from fem.assembled.mesh.weak_ties import Overlaps, basis_at
from fem.problem.problem import Problem
from fem.runtime import compat
from fem.runtime.parallel import collectively, fetch_rows, joined, total
from moduli.errors import Array

_MARGIN = 2.0  # of the penalty over the least that keeps the energy positive. More would lock.
_BATCH_ENTRIES = 2**23  # of a stiffness matrix for each pair of tiles


class Nitsche:
    """The terms of the ties that this rank's elements host. Their sum over the ranks is the whole.

    Attributes:
        nodes: the global numbers of the nodes that they reach.
        matrix: their quadratic part, with a row for each component of each of those nodes.
    """

    def __init__(self, form: WeakForm, problem: Problem) -> None:
        domain, faces = form.domain, form.domain.faces
        assert domain.ties is not None
        self._form, self._problem, self._ties = form, problem, domain.ties
        self._index_map = form.space.dofmap.index_map
        self._element_nodes = global_numbers(self._index_map)[compat.element_nodes(form.space)]
        self._facet_nodes = faces.nodes(form.space)
        self._element = np.full(len(faces.face), -1)  # of each facet, if it is this rank's
        self._element[faces.own(np.arange(len(faces.face)))] = faces.element
        self._axes = np.unique(faces.face[self._ties.facets[:, 0]] // 2)

        pairs = self._hosted_pairs()
        host, guest = self._ties.tiles[1][pairs].T
        hosts = self._element[host]
        self.nodes = np.union1d(self._element_nodes[hosts], self._facet_nodes[guest])
        rows = form.size * len(self.nodes)
        self.matrix = sparse.csr_matrix((rows, rows))
        self._forces = np.zeros((rows, len(problem.loads)))
        self._jumps = np.zeros((rows, form.size * len(self._axes)))

        def integrate() -> None:
            for some in self._in_batches(hosts):
                overlaps = self._ties.overlaps(pairs[some], form.degree)
                if len(overlaps.facets):
                    self._add(overlaps)

        collectively(domain.comm, integrate)

    def _hosted_pairs(self) -> Array:
        """Tiles [pair, host or guest], for this rank's hosts. A stiff one would lock its guest."""
        domain, pairs, facet = self._form.domain, self._ties.neighbours(), self._ties.tiles[1]
        phase = domain.faces.of_elements(domain.elements.phase)[facet]
        near, far = np.trace(self._problem.moduli, axis1=1, axis2=2)[phase[pairs]].T
        pairs = np.where((far < near)[:, None], pairs[:, ::-1], pairs)
        return pairs[self._element[facet[pairs[:, 0]]] >= 0]

    def _in_batches(self, hosts: Array) -> Iterator[Array]:
        """Masks of the pairs. An element's stay together, since its penalty depends on them all."""
        _, which, counts = np.unique(hosts, return_inverse=True, return_counts=True)
        step = 1 + _BATCH_ENTRIES // (self._form.size * self._element_nodes.shape[1]) ** 2
        batch = (np.cumsum(counts) // step)[which]
        return (batch == number for number in np.unique(batch))

    def _add(self, overlaps: Overlaps) -> None:
        form = self._form
        ties = self._ties
        weights = overlaps.weights[..., None, None]
        host, guest = overlaps.facets.T
        element = self._element[host]
        face = form.domain.faces.face[host]
        points = ties.in_elements(host, overlaps.points)
        traction, imposed, acoustic = self._tractions(element, face, points)
        penalty = self._penalties(element, overlaps.weights, traction, acoustic)

        own = ties.on_facets(host, points, form.degree)[0]
        other = ties.on_facets(guest, ties.in_elements(guest, overlaps.points), form.degree)[0]
        # [piece, point, component, (node, component)]
        jump = np.kron(np.concatenate([own, -other], axis=2)[:, :, None], np.eye(form.size))
        both = np.hstack([self._facet_nodes[host], self._facet_nodes[guest]])

        jumps = self._rows(jump, both)
        tractions = self._rows(weights * traction, self._element_nodes[element])
        springs = self._rows(weights * (penalty[:, None, None] * acoustic)[:, None] @ jump, both)
        half = jumps.T @ (springs / 2 - tractions)
        self.matrix = self.matrix + half + half.T
        self._forces += jumps.T @ (weights * imposed[:, None]).reshape(jumps.shape[0], -1)
        outward = (face[:, None] // 2 == self._axes) * np.where(face % 2, 1, -1)[:, None]
        by_axis = np.kron(outward[:, None], np.eye(form.size))
        self._jumps += jumps.T @ (weights * by_axis[:, None]).reshape(jumps.shape[0], -1)

    def _tractions(self, element: Array, face: Array, points: Array) -> tuple[Array, Array, Array]:
        """The traction of each basis function, as [piece, point, component, (node, component)];
        that of each load, as [piece, component, load]; and W, as [piece, component, component].

        Normals are scaled so that a mean over the face gives a mean over the cell.
        """
        form = self._form
        problem = self._problem
        elements = self._form.domain.elements
        normal = np.linalg.inv(form.domain.mesh.lattice).T[face // 2]
        normal *= np.where(face % 2, 1, -1)[:, None]
        operator = problem.operator.reshape(-1, form.size, 3)
        across = np.einsum("rcx,px->prc", operator, normal)
        moduli, imposed = problem.in_elements(
            elements.phase[element], elements.rotations_of(element)
        )
        of_strain = across.swapaxes(1, 2) @ moduli  # [piece, component, row]

        geometry, slopes = (
            np.moveaxis(basis_at(elements.shape, degree, points, 1)[1:], 0, 2)
            for degree in (elements.degree, form.degree)
        )
        slopes = np.linalg.inv(geometry @ elements.nodes[element, None]) @ slopes
        of_slope = np.einsum("pkr,rcx->pkcx", of_strain, operator)
        traction = np.einsum("pkcx,pqxn->pqknc", of_slope, slopes, optimize=True)
        return traction.reshape(*traction.shape[:3], -1), of_strain @ imposed, of_strain @ across

    def _penalties(self, element: Array, weights: Array, traction: Array, acoustic: Array) -> Array:
        """For each piece: its host's largest ratio of t . inverse(W) . t on its ties to its energy.

        Any more than that keeps the energy positive, whatever the element's shape and moduli.
        """
        hosts, which = np.unique(element, return_inverse=True)
        scaled = np.linalg.inv(np.linalg.cholesky(acoustic))[:, None] @ traction
        scaled *= np.sqrt(weights)[..., None, None]
        ratios = np.zeros(len(hosts))
        for host, stiffness in self._stiffnesses(hosts):
            place = np.searchsorted(hosts, host)
            rows = scaled[which == place].reshape(-1, len(stiffness))
            # Rigid motions have neither energy nor traction.
            stiffness += 1e-13 * np.trace(stiffness) * np.eye(len(stiffness))
            inverse_root = np.linalg.inv(np.linalg.cholesky(stiffness))
            ratios[place] = np.linalg.eigvalsh(inverse_root @ rows.T @ rows @ inverse_root.T)[-1]
        return _MARGIN * ratios[which]

    def _stiffnesses(self, hosts: Array) -> Iterator[tuple[int, Array]]:
        """Each of those elements with its stiffness matrix."""
        form = self._form
        problem = self._problem
        count = self._element_nodes.shape[1]
        each_alone = np.eye(count * form.size).reshape(count, form.size, -1)
        nodes = np.broadcast_to(np.arange(count), self._element_nodes.shape)
        for batch in batches(form.domain.elements, hosts, form.degree):
            strain = applied(
                problem.operator, batch.gradient(Field(form.degree, nodes, each_alone))
            )
            yield from zip(batch.which, batch.energy(batch.moduli(problem), strain), strict=True)

    def _rows(self, values: Array, nodes: Array) -> sparse.csr_matrix:
        """`values[piece, point, component, (node, component)]` at the global `nodes[piece, node]`,
        with a row for each component at each point."""
        size, width = self._form.size, values.shape[3]
        columns = size * np.searchsorted(self.nodes, nodes)[..., None] + np.arange(size)
        columns = np.broadcast_to(columns.reshape(-1, 1, 1, width), values.shape)
        entries = values.flatten(), columns.flatten(), np.arange(0, values.size + 1, width)
        rows = sparse.csr_matrix(entries, (values.size // width, size * len(self.nodes)))
        rows.eliminate_zeros()
        return rows

    def forces(self) -> Array:
        """What the loads' own tractions add to the forces, as [node, component, load]."""
        return self._on_owners(self._forces)

    def mean_jumps(self) -> Array:
        """The functionals [node, component, (axis, component)] of the mean jumps.

        Holding them at zero makes the field's mean strain exactly the one that is imposed.
        """
        return self._on_owners(self._jumps)

    def _on_owners(self, values: Array) -> Array:
        """The sum of all ranks' `values[row, column]` at this rank's nodes. Ghosts get zero."""
        comm = self._form.domain.comm
        size = self._form.size
        (first, last) = self._index_map.local_range
        nodes = joined(comm, self.nodes)
        values = joined(comm, values.reshape(len(self.nodes), size, values.shape[1]))
        summed = np.zeros((last - first + self._index_map.num_ghosts, *values.shape[1:]))
        owned = (first <= nodes) & (nodes < last)
        np.add.at(summed, nodes[owned] - first, values[owned])
        return summed

    def energy(self, field: Field) -> Array:
        """What the ties add to the field's mean energy, as [load, load]."""
        comm = self._form.domain.comm
        owned = field.values[: self._index_map.size_local]
        values = fetch_rows(comm, owned, self.nodes).reshape(self._forces.shape)
        work = values.T @ self._forces
        return total(comm, values.T @ (self.matrix @ values) - work - work.T)
