"""Certified solves of pictures and packings, beside an earlier commit of exactcell."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import everyday
import numpy as np
from contest import HERE, Timing, contestant, on_cores
from scipy.ndimage import gaussian_filter

from exactcell import disk_array, read

_EXPLOSIVE, _GLASS = [[0.7, 0.49], [15300, 0.32]], [[3, 0.35], [70, 0.2]]


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        tree = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        yield Path(folder)


def _run(source: Path, job: dict[str, Any]) -> Timing:
    is_random = len(job.get("shape", ())) == 3
    small = {"shape": [job["shape"][0], 3, 0.5]} if is_random else {}
    job = {"warm_up": small | ({} if "shape" in job else {"tolerance": 0.02})} | job
    # A picture's finer cuts need kernels that its warm-up does not compile, so it runs twice.
    repeats = 2 if "image" in job else 1
    return contestant("certified", sys.executable, job, repeats=repeats, source=source)


def _show(name: str, job: dict[str, Any], earlier: Path | None = None) -> Timing:
    now = _run(HERE.parent, job)
    print(f"{name}: {now}, width {now.tensor[6][0]:.1e}", flush=True)
    if earlier:
        then = _run(earlier, job)
        apart = np.abs(np.subtract(now.tensor, then.tensor)[:6]).max() / np.max(now.tensor)
        if apart > now.tensor[6][0] + then.tensor[6][0]:
            sys.exit(f"{name}: the two commits differ by {apart:.0e}.")
        print(
            f"  earlier: {then}, width {then.tensor[6][0]:.1e}; our time / its "
            f"{now.seconds / then.seconds:.2f}, our memory / its {now.bytes / then.bytes:.2f}",
            flush=True,
        )
    return now


def _pictures(folder: Path | None) -> list[Any]:
    """chfem's disk and ImageRep's three phases, or pictures of the same size and kind."""
    if folder:
        return [read(folder / name).index for name in ("one_disk_100.png", "three_phases.tiff")]
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(518, 518)), 5, mode="wrap")
    return [disk_array(0.097).pixels(100), np.digitize(noise, np.quantile(noise, [0.64, 0.987]))]


def pictures(commit: str, folder: Path | None) -> None:
    with checked_out(commit) as earlier:
        disk, three = str(earlier / "disk.npy"), str(earlier / "three.npy")
        for path, picture in zip((disk, three), _pictures(folder), strict=True):
            np.save(path, picture)
        job = {"image": disk, "phases": [[1, 0.3], [10, 0.1]], "tolerance": 1e-3}
        _show("One disk in 100 x 100 pixels, to 1e-3", job, earlier)
        job = {"image": three, "phases": [[1, 0.3], [10, 0.2], [4, 0.1]], "tolerance": 2e-3}
        _show("Three phases in 518 x 518 pixels, to 2e-3", job, earlier)


def packings(commit: str) -> None:
    with checked_out(commit) as earlier:
        disks = {"shape": ["disk_array", 0.7], "phases": [[0.6, 0.49], [1200, 0.25]]}
        _show("A disk array, to 1e-6", disks | {"tolerance": 1e-6}, earlier)
        _show("A checkerboard", {"shape": ["checkerboard"], "phases": _EXPLOSIVE}, earlier)
        _show("20 grains", {"shape": ["voronoi_grains", 20, 0.92], "phases": _EXPLOSIVE}, earlier)
        _show("100 grains", {"shape": ["voronoi_grains", 100, 0.92], "phases": _EXPLOSIVE}, earlier)
        few = _show("50 fibres", {"shape": ["random_fibres", 50, 0.6], "phases": _GLASS}, earlier)
        many = _show(
            "500 fibres", {"shape": ["random_fibres", 500, 0.6], "phases": _GLASS}, earlier
        )
        print(f"  time for 500 / time for 50: {many.seconds / few.seconds:.1f}", flush=True)


def binders() -> None:
    """The paper's phases at a fraction of 0.92. One Voronoi grain is a cube."""
    for count, tolerance in ((1, 0.01), (3, 0.05), (8, 0.1)):
        job = {"shape": ["voronoi_volume", count, 0.92], "phases": _EXPLOSIVE}
        small = {"shape": ["voronoi_volume", 1, 0.92], "tolerance": 0.9, "degree": 2}
        _show(f"{count} grains, to {tolerance}", job | {"tolerance": tolerance, "warm_up": small})


def shapes(commit: str) -> None:
    """Default solves of 3D shapes, meshing included."""
    small = {"shape": ["sphere_array", 0.3], "degree": 2, "tolerance": 0.9}
    jobs = {
        "Sphere array": {"shape": ["sphere_array", 0.3], "phases": _GLASS},
        "20 spheres": {"shape": ["random_spheres", 20, 0.3], "phases": _GLASS},
        "Octet": {"shape": ["strut_lattice", "octet", 0.08], "phases": [None, _GLASS[0]]},
    }
    with checked_out(commit) as earlier:
        for name, job in jobs.items():
            job |= {"warm_up": small | {"phases": _GLASS}}
            whole = _show(name, job, earlier)
            degree = 4 if name == "Sphere array" else 2  # as by default
            bare = _run(
                HERE.parent,
                job
                | {"bounds": False, "degree": degree, "tolerance": None}
                | {"warm_up": job["warm_up"] | {"tolerance": None}},
            )
            print(
                f"  its bracket over the rest: {whole.seconds / bare.seconds - 1:.1f}", flush=True
            )


def scan(folder: Path | None) -> None:
    """chfem's cast iron, or smoothed noise of the same size and fraction."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(100,) * 3), 3)
    voxels = noise > np.quantile(noise, 0.1)
    if folder:
        voxels = np.fromfile(folder / "cast_iron_100.raw", np.uint8).reshape(noise.shape) > 128
    with tempfile.TemporaryDirectory() as scratch:
        np.save(path := f"{scratch}/scan.npy", voxels.astype(np.uint8))
        job = {"image": path, "phases": [[39.7, 0.2225], [210, 0.3]], "bounds": True}
        _show("A scan of 100 x 100 x 100 voxels with its bracket", job | {"warm_up": {}})


def study(commit: str) -> None:
    now = everyday.study()
    with checked_out(commit) as earlier:
        everyday.timed_study(2, "--quick", source=earlier)
        ratios = np.divide(now, everyday.timed_study(4, source=earlier))
        print("  ours / the earlier: {:.2f} in time, {:.2f} in memory".format(*ratios))


def everyday_jobs(commit: str) -> None:
    """The everyday jobs' times and results, against those of an earlier commit."""

    def solved(source: Path) -> dict[str, Any]:
        call = [*on_cores(1), sys.executable, str(HERE / "with_everyday.py")]
        environment = os.environ | {"PYTHONPATH": str(source)}
        return json.loads(subprocess.check_output(call, env=environment))

    with checked_out(commit) as earlier:
        # In turns, and the quickest of each, since the machine's own speed drifts.
        rounds = [(solved(earlier), solved(HERE.parent)) for _ in range(2)]
    before, now = (
        {name: min((each[name] for each in side), key=lambda run: run[0]) for name in side[0]}
        for side in zip(*rounds, strict=True)
    )
    for name, (seconds, tensors) in before.items():
        ours, theirs = now[name][1], {key: np.array(tensor) for key, tensor in tensors.items()}
        apart = max(np.abs(ours[key] - x).max() / np.abs(x).max() for key, x in theirs.items())
        ratio = now[name][0] / seconds
        print(
            f"{name}: {now[name][0]:.2f} s, {ratio:.2f} of the earlier time; apart by {apart:.0e}"
        )
