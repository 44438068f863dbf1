"""Times of exactcell's everyday jobs, with the forms compiled."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from contest import HERE, on_cores

from exactcell import (
    Material,
    disk_array,
    gmc,
    hfgmc,
    homogenize,
    rcm,
    short_fibres,
)

iso = Material.isotropic


def seconds(job: Callable[[], Any]) -> float:
    job()
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def solves() -> None:
    """On one core."""
    clm, disks = {0: iso(0.6, 0.49), 1: iso(1200, 0.25)}, disk_array(0.7)
    fem = seconds(partial(homogenize, disks.pixels(256), clm, in_plane_only=True))
    print(f"FEM, 256 x 256 disk, 3x3: {fem:.2f} s")
    for method in (gmc, rcm):
        ratio = seconds(partial(method, disks.pixels(1024), clm)) / fem
        print(f"  {method.__name__} at 1024 x 1024 takes {ratio:.2f} of that")
    print(f"HFGMC, 256 x 256 disk, 6x6: {seconds(partial(hfgmc, disks.pixels(256), clm)):.1f} s")


def mouldings() -> None:
    """The packing of short fibres alone."""
    for count, fraction, aspect, gap in (
        (1000, 0.16, 20, 0.2),
        (200, 0.1, 50, 0.1),
        (200, 0.3, 20, 0.05),
    ):
        pack = partial(short_fibres, count, fraction, aspect, (0.75, 0.2, 0.05), gap=gap)
        print(f"{count} fibres of aspect {aspect} at {fraction}: {seconds(pack):.1f} s", flush=True)


def timed_study(ranks: int, *flags: str, source: Path = HERE.parent) -> tuple[float, float]:
    """Wall time on two cores, and the peak of the ranks' summed memory."""
    with tempfile.TemporaryDirectory() as folder:
        script = [sys.executable, str(source / "run_all.py"), "--out", folder, *flags]
        start, peak = time.perf_counter(), 0
        job = psutil.Popen(
            [*on_cores(2), "mpirun", "-n", str(ranks), *script],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while job.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in job.children(recursive=True)))
            time.sleep(0.2)
        if job.returncode:
            sys.exit("The study failed.")
        return time.perf_counter() - start, peak / 1e9


def study() -> tuple[float, float]:
    timed_study(2, "--quick")
    four, two = timed_study(4), timed_study(2)
    print("The study on four ranks: {:.0f} s, {:.1f} GB in all".format(*four))
    print(f"  over its time on two ranks: {four[0] / two[0]:.2f}")
    print(f"  with --quick: {timed_study(4, '--quick')[0]:.1f} s", flush=True)
    return four
