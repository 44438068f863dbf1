"""Write out a scheme as straight-line C, and compile it with stencil.c."""

import ctypes
import hashlib
import itertools
import os
import subprocess
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fem.matrix_free.schemes import Filter, Scheme
from fem.runtime.cache import compiler, compiling, no_compiler, tuning
from moduli.errors import Array

_SOURCE = Path(__file__).with_name("stencil.c")
_C_TYPES = {4: "float", 8: "double"}


def kernel(
    scheme: Scheme, law: list[tuple[int, int]], real: np.dtype, work: np.dtype, columns: int
) -> Any:
    """The library that reads fields of type `real` and writes those of type `work`.

    `law` lists the pairs of entries that the moduli couple.
    """
    staged = sorted({(component, filters[:2]) for component, filters in scheme.terms})
    reach = [shift for _, filters in staged for shift, _ in _taps(filters[0])]
    products = (f"AT(strain, {r}, 0) * AT(stress, {r}, 0)" for r in range(len(scheme.entries)))
    # A distance between buffers that the compiler knows saves registers. Few values serve all
    # grids.
    capacity = next(256 * 8**power for power in itertools.count() if 256 * 8**power >= columns)
    macros = {
        "STRIDE": f"{capacity + 24}L",
        **{"M": scheme.components, "ROWS": scheme.rows, "ENTRIES": len(scheme.entries)},
        **{"TERMS": len(scheme.terms), "STAGED": len(staged), "LAW_SIZE": len(law)},
        **{
            "LOWEST": min(*reach, 0),
            "HIGHEST": max(*reach, 0),
            "MEASURES": int(work.itemsize == 8),
        },
        **_filters(scheme, staged),
        "APPLY_LAW": "".join(
            f"PUT({r}, "
            f"{' + '.join(f'law[{at}] * e[{b}]' for at, (a, b) in enumerate(law) if a == r)});"
            for r in range(len(scheme.entries))
        ),
        "PRODUCT": " + ".join(products),
        "SCALE": _scaling(scheme.components, bool(scheme.offsets.any())),
    }
    head = f"typedef {_C_TYPES[real.itemsize]} real; typedef {_C_TYPES[work.itemsize]} work;\n"
    head += f"typedef {'int' if real.itemsize == 4 else 'long long'} whole;\n"
    return _library(head + "".join(f"#define {name} {code}\n" for name, code in macros.items()))


def _taps(along: Filter) -> list[tuple[int, int]]:
    """Each shift with its weight."""
    return [(along[0] + at, weight) for at, weight in enumerate(along[1]) if weight]


def _sum(parts: Iterable[tuple[int, str]]) -> str:
    signs = {1: "+", -1: "-"}
    return f"({' '.join(signs.get(w, f'{w:+d} *') + ' ' + text for w, text in parts)})"


def _name(shift: int) -> str:
    return ("before", "here", "after")[shift + 1]


def _filters(scheme: Scheme, staged: list[tuple[int, tuple[Filter, ...]]]) -> dict[str, str]:
    """The filters across planes and lines, those along a line, and the transposes of both."""
    source = [staged.index((component, filters[:2])) for component, filters in scheme.terms]
    weights = list(enumerate(zip(*np.nonzero(scheme.weights), strict=True)))
    feeds: dict[tuple[int, int, int], list[tuple[int, str]]] = {}  # by component and shifts
    across = gathered = ""
    for s, (c, (planes, lines)) in enumerate(staged):

        def row(dk: int, dj: int, c: int = c) -> str:
            return f"line_{c}_{_name(dk)}_{_name(dj)}[i]"

        inner = (
            (wj, _sum((wk, row(dk, dj)) for dk, wk in _taps(planes))) for dj, wj in _taps(lines)
        )
        across += f"const real staged_{s} = {_sum(inner)};"
        own = [t for t in range(len(source)) if source[t] == s]
        shifted = (
            (w, f"AT(back, {t}, {-di})") for t in own for di, w in _taps(scheme.terms[t][1][2])
        )
        gathered += f"const real staged_{s} = {_sum(shifted)};"
        for (dk, wk), (dj, wj) in itertools.product(_taps(planes), _taps(lines)):
            feeds.setdefault((c, dk, dj), []).append((wk * wj, f"staged_{s}"))
    names = {key: f"line_{key[0]}_{_name(key[1])}_{_name(key[2])}" for key in feeds}
    loop = '_Pragma("omp simd") for (long i = 0; i < n; i++)'
    stores = "".join(f"AT(staged, {s}, 0) = staged_{s};" for s in range(len(staged)))
    along = "".join(
        f"const vec term_{t} = "
        f"{_sum((w, f'VEC(staged, {source[t]}, {di})') for di, w in _taps(filters[2]))};"
        for t, (_, filters) in enumerate(scheme.terms)
    )
    for entry in range(len(scheme.entries)):
        mixed = " + ".join(f"w[{at}] * term_{t}" for at, (e, t) in weights if e == entry)
        along += f"bare[{entry}] = {mixed or '(vec){0}'};"
    unmixed = "".join(
        f"VEC(back, {term}, 0) = "
        f"{' + '.join(f'w[{at}] * s[{e}]' for at, (e, t) in weights if t == term)};"
        for term in range(len(scheme.terms))
    )
    added = "".join(f"{names[key]}[i] += {_sum(parts)};" for key, parts in feeds.items())
    return {
        "FILTER_ACROSS": "".join(f"const real *{name} = IN{key};" for key, name in names.items())
        + f"{loop} {{{across}{stores}}}",
        "FILTER_ALONG": along,
        "UNMIX": unmixed,
        "SPREAD": "".join(f"work *{name} = OUT{key};" for key, name in names.items())
        + f"{loop} {{{gathered}{added}}}",
    }


def _scaling(size: int, shifted: bool) -> str:
    pair = np.zeros((size, size), dtype=int)
    pair[np.triu_indices(size)] = pair.T[np.triu_indices(size)] = range(size * (size + 1) // 2)
    before = after = ""
    for a in range(size):
        x, y = (f"spectrum[2 * ({a} * width + i) + {part}]" for part in (0, 1))
        re, im = (
            " + ".join(f"symbol[{pair[a, b]} * width + i] * {p}{b}" for b in range(size))
            for p in ("re", "im")
        )
        after += f"const work x{a} = {re}, y{a} = {im};"
        if shifted:
            (lc, ls), (wc, ws) = (
                [f"{array} + {part}]" for part in (0, 1)]
                for array in (f"of_line[2 * {a}", f"of_wave[2 * ({a} * width + i)")
            )
            before += (
                f"const work c{a} = {lc} * {wc} - {ls} * {ws}, s{a} = {lc} * {ws} + {ls} * {wc};"
            )
            before += (
                f"const work re{a} = c{a} * {x} + s{a} * {y}, im{a} = c{a} * {y} - s{a} * {x};"
            )
            after += f"{x} = c{a} * x{a} - s{a} * y{a}; {y} = c{a} * y{a} + s{a} * x{a};"
        else:
            before += f"const work re{a} = {x}, im{a} = {y};"
            after += f"{x} = x{a}; {y} = y{a};"
    return before + after


@cache
def _library(head: str) -> Any:
    source = head + _SOURCE.read_text()
    key = hashlib.sha256(source.encode()).hexdigest()[:16]
    with compiling() as folder:
        library = folder / f"stencil-{key}.so"
        if not library.exists():
            draft = library.with_suffix(f".{os.getpid()}.tmp")
            _compile(source, draft)
            draft.replace(library)
    return ctypes.CDLL(str(library))


def call(function: Any, *arguments: int | float | Array | None) -> int:
    """Call with numbers and contiguous arrays. Other threads run meanwhile."""

    def converted(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_long(value or 0)

    return function(*map(converted, arguments))


def _compile(source: str, target: Path) -> None:
    flags = [*tuning(), "-fopenmp-simd", "-shared", "-fPIC", "-o", str(target), "-xc", "-"]
    try:
        done = subprocess.run([*compiler(), *flags], input=source, capture_output=True, text=True)
    except OSError as error:
        raise no_compiler(str(error)) from None
    if done.returncode:
        raise no_compiler(done.stderr)
