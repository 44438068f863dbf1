"""The interfaces and sides of a cell of shapes, cut into the edges that its mesh will have."""

from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from meshes.connectivity import components
from meshes.lattice import area_of, cross, outline
from meshes.plane import distance_to_segments, on_ellipse
from meshes.shapes.pattern import Pattern
from meshes.shapes.plane_primitives import Ellipse, is_copy, meeting_points
from meshes.shapes.thin_layers import THICKEN
from moduli.errors import Array, InputError
from moduli.memory import memory_of_rank
from moduli.progress import roughly

SAME = 1e-9  # points nearer than this, in lattice coordinates, are one
_MAX_TURN = 0.4  # radians along one curved edge
_MAX_EDGES = 2_000_000
_GRAZING = 1e-4
BYTES_FOR_A_TRIANGLE = 4000  # at the peak of meshing
_TRIANGLES_FOR_AN_EDGE = 5  # of a thin layer, where the mesh grows coarse on both sides
_MANY_EDGES = 4000
_Arc = tuple[Array, tuple[float, float]]  # a frame, and a range of its parameter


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
    cusps: Array  # the points where two curves touch without crossing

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
        """The outlines with the marked edges, and their twins, cut in two."""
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
        if len(length) > _MANY_EDGES:
            _check_affordable(length, *np.where(related, np.inf, [gap, allowed]))
        fine = graded & (related | (length[:, None] <= allowed))
        if len(self.cusps):
            fine &= ~_under_arc(start, middle, end, start[near]) & ~_under_arc(
                start, middle, end, end[near]
            )
        return ~fine.all(axis=1) & (length > 1e-7 * size)


def _check_affordable(length: Array, gap: Array, allowed: Array) -> None:
    """Refuse a layer along most edges, if cutting them to its thickness would fill the memory.

    `gap` and the `allowed` length are [edge, neighbour].
    """
    cuts = np.median(length / allowed.min(axis=1).clip(1e-7 * length.max()))
    triangles = _TRIANGLES_FOR_AN_EDGE * len(length) * cuts
    need = BYTES_FOR_A_TRIANGLE * triangles
    if cuts > 1 and need > memory_of_rank():
        raise InputError(
            f"The cell has a layer {np.median(gap.min(axis=1)):.2g} thick or less. Its mesh would "
            f"take {triangles:.0e} triangles and {roughly(need)}, which are not free. {THICKEN}"
        )


def _under_arc(start: Array, middle: Array, end: Array, points: Array) -> Array:
    """Whether `points[edge, neighbour]` lie between an edge and its chord, or just behind that.

    In a cusp between curves that bend the same way, the chords would then cross.
    """
    chord, offset = (end - start)[:, None], points - start[:, None]
    t = (offset * chord).sum(axis=2) / (chord**2).sum(axis=2)
    bulge = 4 * t * (1 - t) * cross(chord, (middle - start)[:, None])
    height = cross(chord, offset) * np.sign(bulge)
    return (np.abs(t - 0.5) < 0.49) & (-0.5 * np.abs(bulge) < height) & (height < np.abs(bulge))


def clearance(geometry: Pattern, origin: Array) -> float:
    """How nearly a shape grazes a side or corner of the window at `origin`, in cells.

    Polygon vertices exactly on a side are harmless; tangent ellipses never are.
    """
    inverse = np.linalg.inv(geometry.lattice)
    ellipses = [shape.frame for shape in geometry.shapes if isinstance(shape, Ellipse)]
    hulls = [shape.hull for shape in geometry.shapes if not isinstance(shape, Ellipse)]
    frames = np.reshape(ellipses, (-1, 3, 2))
    centres = (frames[:, 0] - origin) @ inverse
    axes = frames[:, 1:] @ inverse
    extremes = centres + np.multiply.outer([-1, 1], np.hypot(axes[:, 0], axes[:, 1]))
    vertices = (np.concatenate([np.zeros((0, 2)), *hulls]) - origin) @ inverse
    of_ellipses, of_vertices = (np.abs(marks - np.round(marks)) for marks in (extremes, vertices))
    return min(of_ellipses.min(initial=1), of_vertices[of_vertices > SAME].min(initial=1))


def trace(geometry: Pattern, origin: Array) -> Outlines:
    """The curves in the window at `origin`, relative to it, and cut wherever they meet."""
    inverse = np.linalg.inv(geometry.lattice)
    arcs: list[_Arc] = []
    segments = []
    for shape, shift in geometry.images(origin + outline(geometry.lattice)):
        if isinstance(shape, Ellipse):
            frame = shape.frame @ inverse
            frame[0] += (shift - origin) @ inverse
            arcs += [(frame, span) for span in _arcs_inside(frame)]
        else:
            corners = (shape.hull + shift - origin) @ inverse
            segments += _segments_inside(corners, np.roll(corners, -1, axis=0))

    cusps = np.zeros((0, 2))
    if geometry.contacts:
        arcs, segments, cusps = _visible(geometry, origin, arcs, segments)

    ends = [on_ellipse(frame, np.array(span)) for frame, span in arcs] + segments
    stops = np.concatenate([outline(np.eye(2)), *ends])
    stops = np.where(np.abs(stops - np.round(stops)) < SAME, np.round(stops), stops)
    stops = _merged(stops, np.eye(2))[0]
    lines = _cut_at(segments, stops)
    sides = [-1] * (len(arcs) + len(lines))
    twins = list(range(len(arcs) + len(lines)))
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
        cusps=cusps @ geometry.lattice,
    )


def _visible(
    geometry: Pattern, origin: Array, arcs: list[_Arc], segments: list[Array]
) -> tuple[list[_Arc], list[Array], Array]:
    """Arcs and segments cut wherever shapes meet, without the pieces that part no labels.

    Also gives the cusps. All is in lattice coordinates.
    """
    found = [
        meeting_points(*contact) for contact in geometry.contacts if not is_copy(*contact, 1e-9)
    ]
    crossings, cusps = (
        (np.reshape([point for pair in found for point in pair[kind]], (-1, 2)) - origin)
        @ np.linalg.inv(geometry.lattice)
        % 1
        for kind in (0, 1)
    )
    stops = _merged(np.concatenate([crossings, cusps, *segments]), np.eye(2))[0]
    pieces: list[_Arc] = []
    for frame, (start, end) in arcs:
        local = (stops - frame[0]) @ np.linalg.inv(frame[1:])
        on = np.abs(np.hypot(*local.T) - 1) * np.abs(frame[1:]).max() < 2 * SAME
        angles = np.sort((np.arctan2(*local[on].T[::-1]) - start) % (2 * np.pi)) + start
        if len(angles) and end - start > 2 * np.pi - SAME:  # a whole ellipse may start anywhere
            start, end = angles[0], angles[0] + 2 * np.pi
        marks = [start, *angles[(start + 10 * SAME < angles) & (angles < end - 10 * SAME)], end]
        pieces += [(frame, span) for span in pairwise(marks)]
    lines = _cut_at(segments, stops)
    middles = [on_ellipse(frame, np.array(np.mean(span))) for frame, span in pieces] + [
        line.mean(axis=0) for line in lines
    ]
    tangents = [
        on_ellipse(frame, np.array(np.mean(span) + np.pi / 2)) - frame[0] for frame, span in pieces
    ] + [end - start for start, end in lines]
    if not middles:
        return [], [], cusps
    left, right = _labels_beside(
        geometry, origin, *(np.array(rows) @ geometry.lattice for rows in (middles, tangents))
    )
    # Of two shapes with one outline, one piece is enough.
    kept = np.zeros(len(middles), dtype=bool)
    kept[np.unique(_merged(np.array(middles), np.eye(2))[1], return_index=True)[1]] = True
    kept &= left != right
    return list(compress(pieces, kept)), list(compress(lines, kept[len(pieces) :])), cusps


def _labels_beside(
    geometry: Pattern, origin: Array, points: Array, tangents: Array
) -> tuple[Array, Array]:
    """The index of the label just left of each point on a curve, and just right."""
    step = (
        tangents[:, ::-1]
        * [-1, 1]
        / np.hypot(*tangents.T)[:, None]
        * 1e-12
        * area_of(geometry.lattice) ** 0.5
    )
    return geometry.phase_at(origin + points + step), geometry.phase_at(origin + points - step)


def window(geometry: Pattern) -> Array:
    """The origin of a window whose sides graze no shape, and pass no place where shapes meet."""
    if clearance(geometry, np.zeros(2)) > _GRAZING and not geometry.contacts:
        return np.zeros(2)
    if geometry.contacts:
        shifts = np.outer(np.arange(1, 24), [0.03771, 0.02913])
    else:  # the first choice is the cell itself: in a narrow gap a side has little room anywhere
        shifts = np.outer(np.arange(24), [0.0377, 0.0291])
    return max(shifts @ geometry.lattice, key=lambda shift: clearance(geometry, shift))


def fractions_of(geometry: Pattern) -> Array:
    """Each label's share of the cell, by Green's theorem along the exact curves."""
    origin = window(geometry)
    outlines = trace(geometry, origin)
    start, middle, end = (outlines.at(share) for share in (0, 0.5, 1))
    centre, first, second = np.moveaxis(outlines.frames, 1, 0)
    sector = cross(centre, end - start) + cross(first, second) * np.diff(outlines.span)[:, 0]
    swept = np.where(outlines.is_arc, sector, cross(start, end)) / 2
    turned = on_ellipse(outlines.frames, outlines.span.mean(axis=1) + np.pi / 2) - centre
    left, right = _labels_beside(
        geometry, origin, middle, np.where(outlines.is_arc[:, None], turned, first)
    )
    # Sides run up and to the right, so the cell lies left of its right side and of its bottom.
    inside_left = np.isin(outlines.side, (-1, 1, 2))
    inside_right = np.isin(outlines.side, (-1, 0, 3))
    count = len(geometry.labels)
    areas = np.bincount(left, swept * inside_left, count) - np.bincount(
        right, swept * inside_right, count
    )
    return np.maximum(areas, 0) / area_of(geometry.lattice)


def _merged(points: Array, lattice: Array) -> tuple[Array, Array]:
    """Distinct points, and the index among them of each given one."""
    pairs = cKDTree(points @ np.linalg.inv(lattice)).query_pairs(2 * SAME, output_type="ndarray")
    number = components(len(points), *pairs.T)
    return points[np.unique(number, return_index=True)[1]], number


def _arcs_inside(frame: Array) -> list[tuple[float, float]]:
    """Ranges of the parameter over which an ellipse lies in the unit square."""
    crossings = []
    for axis, level in np.ndindex(2, 2):
        reach = np.hypot(*frame[1:, axis])
        phase = np.arctan2(frame[2, axis], frame[1, axis])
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
    enter = np.maximum(limits[0].max(axis=1), 0)
    leave = np.minimum(limits[1].min(axis=1), 1)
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
