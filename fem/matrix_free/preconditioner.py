"""The inverse stiffness of a uniform reference medium, by FFT on slabs of planes."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from fem.matrix_free.kernel import call
from fem.matrix_free.stencil import Stencil
from fem.runtime.parallel import shares
from moduli import voigt
from moduli.errors import Array

_BLOCK_BYTES = 2**18  # transforms go block by block, to stay in the cache
# The phase that each wave gains from one voxel to the next: [wave] along each of the three axes.
# The first axis's waves combine with each pair of the other two's.
Angles = Sequence[Array]


def reference_medium(moduli: Array) -> tuple[Array, float, float]:
    """The geometric mean of the phases' moduli, and the range of the phases against it.

    That range holds the spectrum of the preconditioned operator.
    """
    values, vectors = np.linalg.eigh(moduli)
    logarithm = ((vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)).mean(axis=0)
    values, vectors = np.linalg.eigh(logarithm)
    medium = (vectors * np.exp(values)) @ vectors.T
    spectrum = voigt.relative_eigenvalues(moduli, medium)
    return medium, float(spectrum.min()), float(spectrum.max())


def symbol_of(stencil: Stencil, medium: Array) -> Callable[[Angles], Array]:
    """The medium's operator on each wave, as [component, component, first axis, other two].

    It is real, because every filter is even or odd about the voxel's centre.
    """
    scheme = stencil.scheme
    coupling = np.zeros((len(scheme.terms),) * 2)
    for mode, (entries, rows) in scheme.modes.items():
        moduli = voigt.part(stencil.law(medium[None], mode)[0], rows)
        coupling += scheme.weights[entries].T @ moduli @ scheme.weights[entries]
    owner = np.array([component for component, _ in scheme.terms])

    def response(axis: int, angles: Array) -> Array:
        """Of each term's filter along one axis, as [term, wave]."""
        taps = np.zeros((len(owner), 3))
        for row, (_, filters) in zip(taps, scheme.terms, strict=True):
            start, weights = filters[axis]
            row[start + 1 : start + 1 + len(weights)] = weights
        shifts = np.exp(1j * np.outer([-1, 0, 1], angles))
        return taps @ shifts * np.exp(1j * np.outer(scheme.offsets[owner, axis], angles))

    def symbol(angles: Angles) -> Array:
        outer, inner = response(0, angles[0]), response(1, angles[1]) * response(2, angles[2])
        result = np.empty((scheme.components,) * 2 + (len(angles[0]), len(angles[1])))
        for a, b in zip(*np.triu_indices(scheme.components), strict=True):
            s, t = np.nonzero(coupling * np.outer(owner == a, owner == b))
            left = coupling[s, t, None] * outer[s].conj() * outer[t]
            right = inner[s].conj() * inner[t]
            result[a, b] = result[b, a] = np.vstack([left.real, -left.imag]).T @ np.vstack(
                [right.real, right.imag]
            )
        return result

    return symbol


def inverted(symbol: Array, angles: Angles) -> Array:
    """By Gauss-Jordan elimination on all waves at once, in place. The constant wave gets zero."""
    size, constant = len(symbol), np.flatnonzero((angles[1] == 0) & (angles[2] == 0))
    symbol[:, :, 0, constant] = np.eye(size)[..., None]
    for pivot in range(size):
        inverse = 1 / symbol[pivot, pivot]
        symbol[pivot, pivot] = 1
        symbol[pivot] *= inverse
        for row in set(range(size)) - {pivot}:
            factor = symbol[row, pivot].copy()
            symbol[row, pivot] = 0
            symbol[row] -= factor * symbol[pivot]
    symbol[:, :, 0, constant] = 0
    return symbol


class Convolution:
    """Multiplies each wave of a field by a real symmetric matrix.

    Planes are transformed where they lie. Each rank then takes some blocks of their waves from
    all the others, and does the whole of the first axis on those.
    """

    def __init__(self, stencil: Stencil, symbol: Callable[[Angles], Array]) -> None:
        self.stencil, self.slab = stencil, stencil.slab
        comm, size = self.slab.comm, stencil.scheme.components
        planes, lines, columns = self.slab.whole
        self.waves, kind = lines * (columns // 2 + 1), np.result_type(stencil.work, np.complex64)
        widest = max(16, _BLOCK_BYTES // (kind.itemsize * size * planes) // 16 * 16)
        self.width = min(widest, -(-self.waves // comm.size))
        self.step = max(1, _BLOCK_BYTES // (kind.itemsize * size * self.waves))
        blocks = -(-self.waves // self.width)
        self.plane_starts, block_starts = shares(planes, comm.size), shares(blocks, comm.size)
        mine = range(*block_starts[comm.rank : comm.rank + 2])

        # `spectrum` holds our planes of every block, and `parts[rank]` that rank's planes of ours.
        self.spectrum = np.zeros((blocks, self.slab.planes, size, self.width), kind)
        self.outgoing = np.split(self.spectrum, block_starts[1:-1])
        self.parts = [
            own if rank == comm.rank else np.zeros((len(mine), height, size, self.width), kind)
            for rank, (height, own) in enumerate(
                zip(np.diff(self.plane_starts), self.outgoing, strict=True)
            )
        ]
        outer, offsets = 2 * np.pi * np.arange(planes) / planes, stencil.scheme.offsets
        self.of_plane = np.exp(1j * np.outer(outer, offsets[:, 0])).astype(kind)

        def prepared(block: int) -> tuple[Array, Array]:
            wave = np.minimum(block * self.width + np.arange(self.width), self.waves - 1)
            inner = 2 * np.pi * np.array(np.divmod(wave, columns // 2 + 1)) / [[lines], [columns]]
            upper = symbol([outer, *inner])[np.triu_indices(size)]  # [pair, plane's wave, wave]
            return upper.swapaxes(0, 1).astype(stencil.work, order="C"), np.exp(
                1j * offsets[:, 1:] @ inner
            ).astype(kind)

        self.blocks = self.slab.each(prepared, mine)

    def apply(self, field: Array, out: Array) -> None:
        slab, (_, lines, columns) = self.slab, self.slab.whole
        size, whole_blocks = field.shape[1], self.waves // self.width
        cut = whole_blocks * self.width

        def views(waves: Array, planes: slice) -> list[tuple[Array, Array]]:
            """Matching parts of [plane, component, wave] and of the spectrum."""
            blocked = waves[..., :cut].reshape(len(waves), size, whole_blocks, self.width)
            rest = self.spectrum[-1, planes, :, : self.waves - cut]
            return [
                (blocked.transpose(2, 0, 1, 3), self.spectrum[:whole_blocks, planes]),
                (waves[..., cut:], rest),
            ]

        def forward(planes: slice) -> None:
            waves = fft.rfft(field[planes])
            waves = fft.fft(waves, axis=2, overwrite_x=True) if lines > 1 else waves
            for theirs, ours in views(waves.reshape(len(waves), size, -1), planes):
                ours[...] = theirs

        def across(block: int) -> None:
            pieces, (symbol, of_wave) = [part[block] for part in self.parts], self.blocks[block]
            waves = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            waves = np.ascontiguousarray(fft.fft(waves, axis=0, overwrite_x=True))
            call(
                self.stencil.library.scale,
                len(waves),
                self.width,
                symbol,
                self.of_plane,
                of_wave,
                waves,
            )
            waves = fft.ifft(waves, axis=0, overwrite_x=True)
            if not np.may_share_memory(waves, pieces[0]):
                for piece, start in zip(pieces, self.plane_starts, strict=False):
                    piece[:] = waves[start : start + len(piece)]

        def backward(planes: slice) -> None:
            waves: Array = np.empty((len(out[planes]), size, self.waves), self.spectrum.dtype)
            for theirs, ours in views(waves, planes):
                theirs[...] = ours
            waves = waves.reshape(len(waves), size, lines, -1)
            waves = fft.ifft(waves, axis=2, overwrite_x=True) if lines > 1 else waves
            out[planes] = fft.irfft(waves, columns)

        chunks = [slice(start, start + self.step) for start in range(0, len(out), self.step)]
        slab.each(forward, chunks)
        self._exchange(self.outgoing, self.parts)
        slab.each(across, range(len(self.blocks)))
        self._exchange(self.parts, self.outgoing)
        slab.each(backward, chunks)

    def _exchange(self, send: list[Array], receive: list[Array]) -> None:
        comm = self.slab.comm
        for shift in range(1, comm.size):
            to, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
            comm.Sendrecv(send[to], to, recvbuf=receive[source], source=source)
