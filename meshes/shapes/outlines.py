"""The interfaces and sides of a cell of shapes, cut into the edges that its mesh will have."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from meshes.connectivity import components
from meshes.lattice import cross, outline
from meshes.plane import distance_to_segments, on_ellipse
from meshes.shapes.pattern import Pattern
from meshes.shapes.primitives import Ellipse
from moduli.errors import Array, InputError

SAME = 1e-9  # points nearer than this, in lattice coordinates, are one
_MAX_TURN = 0.4  # radians along one curved edge
_MAX_EDGES = 2_000_000


@dataclass(frozen=True)
class Outlines:
    """Edges, each the stretch `span[edge]` of the curve `curve[edge]`.

    A curve is an ellipse (its frame) or a segment (frame[0] + t frame[1]). A piece of the right
    or top side is the `twin` of one on the left or bottom, and is always cut like it.
    """

    lattice: Array
    frames: Array
    is_arc: Array
    side: Array  # per curve: index into boundary.SIDES, or -1
    twin: Array  # per curve: the curve it copies, or itself
    curve: Array
    span: Array

    def at(self, share: float) -> Array:
        """The point that share of the way along each edge."""
        t = self.span @ np.array([1 - share, share])
        frames = self.frames[self.curve]
        straight = frames[:, 0] + t[:, None] * frames[:, 1]
        return np.where(self.is_arc[self.curve, None], on_ellipse(frames, t), straight)

    def graph(self) -> tuple[Array, Array]:
        """Distinct points, and each edge as a pair of them."""
        points, number = _merged(np.concatenate([self.at(0), self.at(1)]), self.lattice)
        return points, number.reshape(2, -1).T

    def halved(self, edges: Array) -> "Outlines":
        """With the marked edges, and their twins, cut in two."""
        keys = np.column_stack([self.twin[self.curve], self.span[:, 0]])
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        edges = np.isin(group, group[edges])
        if len(edges) + edges.sum() > _MAX_EDGES:
            raise InputError("The gaps between the shapes are too narrow to mesh. Widen them.")
        (start, end), curve = self.span[edges].T, self.curve[edges]
        middle = (start + end) / 2
        spans = [
            self.span[~edges],
            np.column_stack([start, middle]),
            np.column_stack([middle, end]),
        ]
        curves = np.concatenate([self.curve[~edges], curve, curve])
        return replace(self, curve=curves, span=np.concatenate(spans))

    def sized(self, size: float) -> "Outlines":
        """Cut until each edge suits `size`, its curvature, its neighbours and any narrow gap."""
        outlines = self
        while (long := outlines._too_long(size)).any():
            outlines = outlines.halved(long)
        return outlines

    def _too_long(self, size: float) -> Array:
        start, middle, end = self.at(0), self.at(0.5), self.at(1)
        length = np.linalg.norm(end - start, axis=1)
        turn = 2 * np.arctan2(
            np.abs(cross(middle - start, end - middle)), ((middle - start) * (end - middle)).sum(1)
        )
        arc_span = self.is_arc[self.curve] * np.ptp(self.span, axis=1)
        coarse = (length > size * (1 + 1e-6)) | (np.maximum(turn, arc_span) > _MAX_TURN)
        if coarse.any():
            return coarse

        apart, near = cKDTree(middle).query(middle, k=min(12, len(middle)))
        graded = length[:, None] <= 2 * length[near] + 1.2 * apart
        ends = self.graph()[1]
        incidence = sparse.csr_matrix((np.ones(ends.size), (self.curve.repeat(2), ends.ravel())))
        touching = (incidence @ incidence.T).tocsr()
        pairs = self.curve.repeat(near.shape[1]), self.curve[near].ravel()
        related = np.asarray(touching[pairs]).reshape(near.shape) > 0
        gap = distance_to_segments(middle[:, None], start[near], end[near])
        # Fields in a gap between curves vary over sqrt(gap * radius), and slowly between lines.
        radius = length / np.maximum(turn, 1e-12)
        radius = np.minimum(radius[:, None], radius[near])
        allowed = np.clip(0.7 * np.sqrt(gap * radius), 2 * gap, 12 * gap)
        return ~(graded & (related | (length[:, None] <= allowed))).all(axis=1) & (
            length > 1e-6 * size
        )


def clearance(geometry: Pattern, origin: Array) -> float:
    """How nearly a shape grazes a side or corner of the window at `origin`, in cells.

    Polygon vertices exactly on a side are harmless; tangent ellipses never are.
    """
    inverse = np.linalg.inv(geometry.lattice)
    least = 1.0
    for shape in geometry.shapes:
        if isinstance(shape, Ellipse):
            centre, axes = (shape.frame[0] - origin) @ inverse, shape.frame[1:] @ inverse
            marks = np.concatenate([centre + sign * np.hypot(*axes) for sign in (-1, 1)])
            offsets = np.abs(marks - np.round(marks))
        else:
            marks = ((shape.hull - origin) @ inverse).ravel()
            offsets = np.abs(marks - np.round(marks))
            offsets = offsets[offsets > SAME]
        least = min(least, offsets.min(initial=1))
    return least


def trace(geometry: Pattern, origin: Array) -> Outlines:
    """The curves in the window at `origin`, relative to it, and cut wherever they meet."""
    inverse = np.linalg.inv(geometry.lattice)
    arcs, segments = [], []
    for shape, shift in geometry.images(origin + outline(geometry.lattice)):
        if isinstance(shape, Ellipse):
            frame = shape.frame @ inverse
            frame[0] += (shift - origin) @ inverse
            arcs += [(frame, span) for span in _arcs_inside(frame)]
        else:
            corners = (shape.hull + shift - origin) @ inverse
            segments += _segments_inside(corners, np.roll(corners, -1, axis=0))

    ends = [on_ellipse(frame, np.array(span)) for frame, span in arcs] + segments
    stops = np.concatenate([outline(np.eye(2)), *ends])
    stops = np.where(np.abs(stops - np.round(stops)) < SAME, np.round(stops), stops)
    stops = _merged(stops, np.eye(2))[0]
    lines = _cut_at(segments, stops)
    sides, twins = [-1] * (len(arcs) + len(lines)), list(range(len(arcs) + len(lines)))
    for axis in (0, 1):
        cuts = np.sort(stops[np.isin(stops[:, axis], (0, 1)), 1 - axis])
        cuts = cuts[np.diff(cuts, prepend=-1) > SAME]
        for start, end in zip(cuts[:-1], cuts[1:], strict=True):
            twins += [len(twins)] * 2
            for level in (0, 1):
                sides.append(2 * axis + level)
                lines.append(np.roll([[level, start], [level, end]], axis, axis=1))

    frames = [frame for frame, _ in arcs] + [[a, b - a, 0 * a] for a, b in lines]
    spans = np.array([span for _, span in arcs] + [(0.0, 1.0)] * len(lines))
    return Outlines(
        lattice=geometry.lattice,
        frames=np.array(frames) @ geometry.lattice,
        is_arc=np.arange(len(frames)) < len(arcs),
        side=np.array(sides),
        twin=np.array(twins),
        curve=np.arange(len(frames)),
        span=spans,
    )


def _merged(points: Array, lattice: Array) -> tuple[Array, Array]:
    """Distinct points, and the index among them of each given one."""
    pairs = cKDTree(points @ np.linalg.inv(lattice)).query_pairs(2 * SAME, output_type="ndarray")
    number = components(len(points), *pairs.T)
    return points[np.unique(number, return_index=True)[1]], number


def _arcs_inside(frame: Array) -> list[tuple[float, float]]:
    """Ranges of the parameter over which an ellipse lies in the unit square."""
    crossings = []
    for axis, level in np.ndindex(2, 2):
        reach, phase = np.hypot(*frame[1:, axis]), np.arctan2(frame[2, axis], frame[1, axis])
        if abs(level - frame[0, axis]) < reach:
            half = np.arccos((level - frame[0, axis]) / reach)
            crossings += [phase - half, phase + half]
    angles = np.sort(np.mod(crossings or [0.0], 2 * np.pi))
    spans = zip(angles, np.append(angles[1:], angles[0] + 2 * np.pi), strict=True)
    return [
        (start, end)
        for start, end in spans
        if end - start > 10 * SAME
        and (np.abs(on_ellipse(frame, np.array((start + end) / 2)) - 0.5) < 0.5).all()
    ]


def _segments_inside(start: Array, end: Array) -> list[Array]:
    """The parts of segments that lie in the unit square and not along its sides."""
    along = np.where(np.abs(end - start) < 1e-14, 1e-14, end - start)
    limits = np.sort([-start / along, (1 - start) / along], axis=0)
    enter, leave = np.maximum(limits[0].max(axis=1), 0), np.minimum(limits[1].min(axis=1), 1)
    clipped = start[:, None] + np.column_stack([enter, leave])[..., None] * (end - start)[:, None]
    inside = (np.abs(clipped.mean(axis=1) - 0.5) < 0.5 - SAME).all(axis=1)
    return list(clipped[inside & ((leave - enter) * np.hypot(*along.T) > 2 * SAME)])


def _cut_at(segments: list[Array], stops: Array) -> list[Array]:
    """Segments cut at every stop that lies on them, with shared pieces kept once."""
    pieces = set()
    for start, end in segments:
        on = np.flatnonzero(distance_to_segments(stops, start, end) < 4 * SAME)
        on = on[np.argsort(stops[on] @ (end - start))].tolist()
        pieces |= {(min(pair), max(pair)) for pair in zip(on[:-1], on[1:], strict=True)}
    return [stops[list(pair)] for pair in sorted(pieces)]
