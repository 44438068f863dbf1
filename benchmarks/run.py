"""Benchmarks against other programs, and of scale. Run them with `make bench`."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import certified
import everyday
import own_physics
import peers
import plastic
import reduced
import solids
from contest import contestant, ours
from jobs import FOLDER, fibres, image, spheres


def mirrors() -> None:
    for contrast in (10, 0):
        job = spheres(128, contrast) | {"solver_tolerance": 1e-7, "repeats": 2}
        periodic, mirror = (ours(**job, boundary=name) for name in ("periodic", "mirror"))
        print(f"Spheres of contrast {contrast}: periodic {periodic}; mirror {mirror}")
        ratios = mirror.seconds / periodic.seconds, mirror.bytes / periodic.bytes
        print("  mirror / periodic: {:.2f} in time, {:.2f} in memory".format(*ratios), flush=True)


def materials() -> None:
    job = spheres(128, 10) | {"solver_tolerance": 1e-7}
    two = ours(**job)
    for what in ("orientation", "grey"):
        timing = ours(**job, in_each_voxel=what)
        each = timing.seconds / timing.steps / (two.seconds / two.steps)
        print(f"With its own {what} in each voxel: {timing}, {timing.steps} iterations")
        print(f"  over two phases: {each:.2f} for each, {timing.bytes / two.bytes:.2f} in memory")


def rubber() -> None:
    for nu in (0.3, 0.45, 0.49, 0.4999):
        job = spheres(128, 100) | {"phases": [[1, nu], [100, 0.3]], "solver_tolerance": 1e-7}
        timing = ours(**job)
        print(f"Spheres in a matrix of nu {nu}: {timing}, {timing.steps} iterations", flush=True)


def volumes() -> None:
    small, large = (ours(**spheres(n, 10), solver_tolerance=1e-7) for n in (128, 256))
    print(
        f"Spheres: 128 in {small}; 256 in {large}, {large.seconds / small.seconds:.1f} times "
        "as long"
    )
    two = ours(**spheres(256, 10), solver_tolerance=1e-7, ranks=2)
    print(f"  two ranks: {two} in all, {large.seconds / two.seconds:.2f} times as fast", flush=True)
    print(f"  with its bracket, two ranks: {ours(**spheres(256, 10), bounds=True, ranks=2)}")


def bandwidth() -> None:
    """Each kernel against a stream through memory, and what a second core adds to both."""
    job = spheres(128, 10)
    one, two = (contestant("bandwidth", sys.executable, job, cores) for cores in (1, 2))
    streamed = one.tensor[0][0]
    gain = two.tensor[0][0] / streamed
    print(f"A stream moves {streamed / 1e9:.0f} GB/s, and {gain:.2f} times that on two cores")
    for name, rate, seconds in zip(
        ("forces", "analyse", "convolve", "synthesize"),
        one.tensor[0][1:],
        one.tensor[1][1:],
        strict=True,
    ):
        print(f"  {name}: {1e3 * seconds:.1f} ms, {rate / streamed:.0%} of the stream")
    job |= {"solver_tolerance": 1e-7, "warm_up": {}}
    alone, threads, ranks = (
        contestant("exactcell", sys.executable, job, *how, repeats=2).seconds
        for how in ((1, 1), (2, 1), (2, 2))
    )
    print(
        f"  two threads are {alone / threads:.2f} times as fast, two ranks {alone / ranks:.2f}",
        flush=True,
    )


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
    "fans": lambda given: peers.fans(given.fans),
    "cycle": lambda given: plastic.against_fans(given.fans),
    "large-cycle": lambda _: plastic.large(),
    "limits": lambda _: plastic.limit_loads(),
    "taufactor": lambda given: peers.taufactor(given.taufactor),
    "fedoo": lambda given: peers.fedoo(given.peers),
    "solids": lambda given: solids.against_fedoo(given.peers),
    "unknowns": lambda _: solids.scale(),
    "brackets": lambda _: solids.brackets(),
    "models": lambda _: reduced.models(),
    "sweep": lambda given: reduced.commands(given.earlier),
    "forms": lambda _: own_physics.forms(),
    "batches": lambda _: own_physics.batches(),
    "mugrid": lambda given: peers.mugrid_on_pixels(given.peers),
    "mirrors": lambda _: mirrors(),
    "materials": lambda _: materials(),
    "rubber": lambda _: rubber(),
    "volumes": lambda _: volumes(),
    "bandwidth": lambda _: bandwidth(),
    "binders": lambda _: certified.binders(),
    "shapes": lambda given: certified.shapes(given.earlier),
    "scan": lambda given: certified.scan(given.pictures),
    "scale": lambda _: scale(),
    "triangles": lambda _: triangles(),
    "contrast": lambda _: contrast(),
    "pictures": lambda given: certified.pictures(given.earlier, given.pictures),
    "packings": lambda given: certified.packings(given.earlier),
    "solves": lambda _: everyday.solves(),
    "mouldings": lambda _: everyday.mouldings(),
    "everyday": lambda given: certified.everyday_jobs(given.earlier),
    "study": lambda given: certified.study(given.earlier),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=".venv-peers/bin/python", help="has fedoo and muGrid")
    parser.add_argument("--taufactor", default=".venv-taufactor/bin/python", help="has TauFactor")
    parser.add_argument("--fans", default=".venv-fans/bin/FANS", help="the program")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--earlier", default="0760bc7", help="a commit to measure beside this one")
    parser.add_argument(
        "--pictures",
        type=Path,
        help="has one_disk_100.png, three_phases.tiff and cast_iron_100.raw",
    )
    arguments = parser.parse_args()
    with FOLDER:
        for group in arguments.only:
            GROUPS[group](arguments)
