"""Benchmarks against fedoo and muGrid, and of scale. Run them with `make bench`."""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import certified
import everyday
import numpy as np
from contest import Timing, contestant, ours, report

from exactcell import checkerboard, random_fibres, random_spheres

FOLDER = tempfile.TemporaryDirectory()


def image(kind: str, n: int) -> str:
    path = Path(FOLDER.name, f"{kind}-{n}.npy")
    if not path.exists():
        samplers = {
            "checkerboard": checkerboard().pixels,
            "fibres": random_fibres(30, 0.5, seed=1).pixels,
            "spheres": random_spheres(20, 0.3, seed=1).voxels,
        }
        np.save(path, np.asarray(samplers[kind](n), dtype=np.uint8))
    return str(path)


def fibres(n: int, contrast: float) -> dict[str, Any]:
    return {"phases": [[1, 0.3], [contrast, 0.2]], "image": image("fibres", n)}


def fedoo(peers: str) -> None:
    """fedoo has two cores, and exactcell one."""
    disks = {"phases": [[0.6, 0.49], [1200, 0.25]]}
    exact = ours(**disks, size=1 / 6, degree=6, tolerance=1e-9).tensor
    theirs = contestant("fedoo", peers, disks | {"size": 1 / 240}, cores=2)
    report(
        "Disks to 1e-6",
        "fedoo",
        theirs,
        ours(**disks, size=1 / 6, degree=5, repeats=3),
        exact,
        1e-6,
    )
    board = {"phases": [[2500, 0.25], [119, 0.49]], "image": image("checkerboard", 512)}
    theirs = contestant("fedoo", peers, board, cores=2)
    report(
        "512 x 512 checkerboard",
        "fedoo",
        theirs,
        ours(**board, degree=1, repeats=3),
        theirs.tensor,
        1e-7,
    )


def _loosest(peers: str, job: dict[str, Any], exact: Any) -> tuple[Timing, dict[str, Any]]:
    """muGrid at its loosest tolerance, from that of `job` down, that gives the accuracy."""
    while (timing := contestant("mugrid", peers, job)).off(exact) > 1e-7:
        job = job | {"rtol": job["rtol"] / 10**0.5}
    return timing, job


def _against_mugrid(peers: str, work: str, jobs: list[dict[str, Any]]) -> Timing:
    """One core each. muGrid keeps the fastest settings of the first job, while they converge."""
    candidates = [
        {"precision": p, "hybrid": h, "rtol": 1e-5, "most": 3000}
        for p, h in (("float64", False), ("float32", False), ("float64", True))
    ]
    for job in jobs:
        tried, exact = [], ours(**job, degree=1, solver_tolerance=1e-11).tensor
        for settings in candidates:
            with suppress(RuntimeError):  # single precision stalls short of the accuracy
                if job is jobs[0] or not tried:
                    tried.append(_loosest(peers, settings | job, exact))
        tried.sort(key=lambda pair: pair[0].seconds)
        theirs, best = tried[0]
        candidates = [
            {key: found[key] for key in candidates[0]} | {"most": timing.steps}
            for timing, found in tried
        ]
        mine = ours(**job, degree=1, solver_tolerance=1e-7)
        peer = f"muGrid ({best['precision']}, rtol {best['rtol']:.0e}, hybrid {best['hybrid']})"
        report(f"{Path(job['image']).stem}, {work}", peer, theirs, mine, exact, 1e-7)
    return mine


def mugrid(peers: str) -> None:
    for contrast in (10, 1000):
        _against_mugrid(peers, f"contrast {contrast}", [fibres(n, contrast) for n in (512, 2048)])


def spheres(n: int, contrast: float) -> dict[str, Any]:
    """Contrast 0 makes them pores."""
    return {
        "phases": [[1, 0.3], [contrast, 0.2] if contrast else None],
        "image": image("spheres", n),
    }


def _bandwidth() -> float:
    """Bytes a second that one core reads and writes, in a copy far larger than the cache."""
    source, target, times = np.ones(2**26), np.ones(2**26), []
    for _ in range(5):
        start = time.perf_counter()
        np.multiply(source, 2, out=target)
        times.append(time.perf_counter() - start)
    return 2 * source.nbytes / min(times)


def voxels(peers: str) -> None:
    for contrast in (10, 0, 1000):
        mine = _against_mugrid(
            peers, f"contrast {contrast}", [spheres(n, contrast) for n in (32, 128)]
        )
        # An iteration passes 24 times over a vector of three floats a voxel.
        traffic = 24 * 12 * 128**3 * mine.steps / mine.seconds
        print(f"  {traffic / 1e9:.1f} GB/s, {traffic / _bandwidth():.0%} of one core's bandwidth")


def volumes() -> None:
    small, large = (ours(**spheres(n, 10), solver_tolerance=1e-7) for n in (128, 256))
    print(
        f"Spheres: 128 in {small}; 256 in {large}, {large.seconds / small.seconds:.1f} times "
        "as long"
    )
    two = ours(**spheres(256, 10), solver_tolerance=1e-7, ranks=2)
    print(f"  two ranks: {two} in all, {large.seconds / two.seconds:.2f} times as fast", flush=True)
    print(f"  with its bracket, two ranks: {ours(**spheres(256, 10), bounds=True, ranks=2)}")


def scale() -> None:
    small, large = ours(**fibres(1024, 10), repeats=2), ours(**fibres(4096, 10))
    print(f"Fibres, contrast 10: 1024 in {small}; 4096 in {large}")
    print(f"  time at 4096 / time at 1024: {large.seconds / small.seconds:.1f}")
    one, two = (ours(**fibres(2048, 10), ranks=ranks, repeats=2) for ranks in (1, 2))
    print(f"  at 2048: {one}; one rank / two ranks: {one.seconds / two.seconds:.2f}", flush=True)


def triangles() -> None:
    """Each run's `tensor` holds the ranks' peaks, less the libraries."""
    for name, callers in (("A Mesh on rank 0", False), ("A caller's mesh", True)):
        job = {"callers": callers, "degree": 1}
        one, two, four = (
            contestant("triangles", sys.executable, job, min(ranks, 2), ranks)
            for ranks in (1, 2, 4)
        )
        shares = ", ".join(f"{peak / one.bytes:.0%}" for peak in four.tensor)
        print(
            f"{name}, a million triangles: {one}; one rank / two: {one.seconds / two.seconds:.2f}"
        )
        print(f"  the peaks of four ranks, over that of one: {shares}", flush=True)


def contrast() -> None:
    hard = [[15300, 0.32], [0.7, 0.49]]
    series = [ours(phases=hard, image=image("checkerboard", 2**k), ranks=2) for k in range(6, 12)]
    seconds, peak = sum(t.seconds for t in series), max(t.bytes for t in series) / 1e9
    print(f"Checkerboard of contrast 25,000, 64 to 2048, two ranks: {seconds:.0f} s, {peak:.1f} GB")
    jobs = {
        "checkerboard": {"phases": hard, "image": image("checkerboard", 512)},
        "voids": {"phases": [[1, 0.3], None], "image": image("fibres", 512)},
    }
    for name, job in jobs.items():
        direct, fft = (ours(**job, solver=solver) for solver in ("direct", "fft"))
        print(
            f"  {name} at 512: direct {direct}; fft {fft}; apart by {fft.off(direct.tensor):.0e}",
            flush=True,
        )


GROUPS: dict[str, Callable[[argparse.Namespace], None]] = {
    "fedoo": lambda given: fedoo(given.peers),
    "mugrid": lambda given: mugrid(given.peers),
    "voxels": lambda given: voxels(given.peers),
    "volumes": lambda _: volumes(),
    "scale": lambda _: scale(),
    "triangles": lambda _: triangles(),
    "contrast": lambda _: contrast(),
    "pictures": lambda given: certified.pictures(given.earlier, given.pictures),
    "packings": lambda given: certified.packings(given.earlier),
    "solves": lambda _: everyday.solves(),
    "study": lambda given: certified.study(given.earlier),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="the Python that has fedoo and muGrid")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--earlier", default="1903cc2", help="a commit to measure beside this one")
    parser.add_argument(
        "--pictures", type=Path, help="a folder with one_disk_100.png and three_phases.tiff"
    )
    arguments = parser.parse_args()
    with FOLDER:
        for group in arguments.only:
            GROUPS[group](arguments)
