"""exactcell beside FANS, muGrid, TauFactor and fedoo."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from contest import Timing, contestant, ours, report
from jobs import fibres, image, spheres

_ACCURACY = 1e-7


@dataclass(frozen=True)
class _Peer:
    name: str
    python: str
    settings: list[dict[str, Any]]  # to try, each with a first `rtol` and the `most` iterations


def _mugrid(python: str) -> _Peer:
    choices = ("float64", False), ("float32", False), ("float64", True)
    settings = [{"precision": p, "hybrid": h, "rtol": 1e-5, "most": 3000} for p, h in choices]
    return _Peer("muGrid", python, settings)


def _loosest(peer: _Peer, job: dict[str, Any], exact: Any) -> tuple[Timing, dict[str, Any]]:
    """A peer at the loosest tolerance that gives the accuracy, in steps from that of `job`."""
    best = None
    for _ in range(16):
        timing = contestant(peer.name.lower(), peer.python, job)
        if (error := timing.off(exact)) <= _ACCURACY:
            best = timing, job
        if best and error > _ACCURACY / 3:
            return best
        job = job | {"rtol": job["rtol"] * 10 ** (0.5 if best else -0.5)}
    raise RuntimeError(f"{peer.name} does not reach the accuracy.")


def _against(peer: _Peer, work: str, jobs: list[dict[str, Any]]) -> None:
    """One core each. The peer keeps the fastest settings of the first job, while they converge."""
    candidates = peer.settings
    for job in jobs:
        tight = job | {"solver_tolerance": 1e-11, "degree": 1}
        tried, exact = [], ours(**tight, shared_nodes=True).tensor
        for settings in candidates:
            with suppress(RuntimeError):  # single precision stalls short of the accuracy
                if job is jobs[0] or not tried:
                    tried.append(_loosest(peer, settings | job, exact))
        tried.sort(key=lambda pair: pair[0].seconds)
        candidates = [
            {key: found[key] for key in peer.settings[0]}
            | {"most": timing.steps, "rtol": found["rtol"]}
            for timing, found in tried
        ]
        theirs, best = tried[0]
        chosen = [f"{key} {best[key]}" for key in ("precision", "hybrid", "measure") if key in best]
        name = f"{peer.name} ({', '.join(chosen)}, rtol {best['rtol']:.0e})"
        mine = ours(**job, degree=1, solver_tolerance=_ACCURACY, repeats=2)
        split = ours(**tight).tensor if None in job["phases"] else exact
        report(f"{Path(job['image']).stem}, {work}", name, theirs, mine, (exact, split), _ACCURACY)


def fans(program: str) -> None:
    common = {"program": str(Path(program).resolve()), "rtol": 1e-3, "most": 3000}
    settings = [common | {"measure": measure} for measure in ("L2", "Linfinity")]
    peer = _Peer("FANS", sys.executable, settings)
    for contrast in (10, 0, 1000):
        _against(peer, f"contrast {contrast}", [spheres(n, contrast) for n in (32, 128)])


def mugrid_on_pixels(python: str) -> None:
    for contrast in (10, 1000):
        jobs = [fibres(n, contrast) for n in (512, 2048)]
        _against(_mugrid(python), f"contrast {contrast}", jobs)


def taufactor(python: str) -> None:
    """Both have two cores. Each is held against its own converged value.

    Its faces are the mirrors of our "mirror".
    """
    job = {"image": image("electrode", 128)}
    theirs, converged = (
        contestant("taufactor", python, job | more, cores=2) for more in ({}, {"conv_crit": 3e-4})
    )
    job |= {"phases": [1, 0], "boundary": "mirror", "warm_up": {}}
    loose, default, bounded = (
        contestant("exactcell", sys.executable, job | more, cores=2, repeats=2)
        for more in ({"solver_tolerance": 1e-2}, {}, {"bounds": True})
    )
    errors = [
        np.abs(np.divide(rough.tensor, tight.tensor) - 1).max()
        for rough, tight in ((theirs, converged), (loose, default))
    ]
    if errors[1] > errors[0]:
        sys.exit(f"TauFactor and exactcell are off by {errors}, so ours is too loose.")
    print("The tortuosity of 128 x 128 x 128 voxels, along x, y and z")
    print(f"  TauFactor: {theirs}, {np.round(theirs.tensor, 3)} (error {errors[0]:.0e})")
    print(f"  exactcell: {loose}, {np.round(loose.tensor, 3)} (error {errors[1]:.0e})")
    print(f"  by default: {default}; with a bracket up to {np.round(bounded.tensor, 3)}: {bounded}")
    ratios = theirs.seconds / loose.seconds, theirs.seconds / default.seconds
    print("  their time / ours {:.1f}, and by default {:.1f}".format(*ratios), flush=True)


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
        (exact, exact),
        1e-6,
    )
    board = {"phases": [[2500, 0.25], [119, 0.49]], "image": image("checkerboard", 512)}
    theirs = contestant("fedoo", peers, board, cores=2)
    report(
        "512 x 512 checkerboard",
        "fedoo",
        theirs,
        ours(**board, degree=1, repeats=3),
        (theirs.tensor,) * 2,
        1e-7,
    )
