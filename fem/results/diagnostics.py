"""Cases in which a plain finite element answer is known to be far off."""

from collections.abc import Sequence

from fem.backend.protocol import Outcome
from fem.options import Options

_EXTREME = 1e10
_LOCKING = 40  # bulk over shear modulus, as at nu = 0.488


def diagnostics(outcomes: Sequence[Outcome], options: Options) -> list[str]:
    """Warnings for a solve with no bracket, and the causes of a wide one. Collective."""
    found = []
    problems = [problem for outcome in outcomes for problem in outcome.problems]
    if options.degree == 1 and any(p.bulk_over_shear > _LOCKING for p in problems):
        found.append(
            "Elements of degree 1 lock in a nearly incompressible phase, so the result may be far "
            "too stiff. Leave degree out."
        )
    elif any(_may_lock(outcome) for outcome in outcomes):
        found.append(
            "In 3D, elements below degree 4 may lock in a nearly incompressible phase, so the "
            "result may be too stiff. Compare with a higher degree."
        )
    if max(problem.contrast for problem in problems) > _EXTREME:
        advice = "" if options.bounds else " Ask for bounds=True to see how many are left."
        found.append(f"At this contrast round-off may cost all but a few digits.{advice}")
    # Problems with the same voids see the same cell.
    by_voids: dict[bytes, list[Outcome]] = {}
    for outcome in outcomes:
        by_voids.setdefault(outcome.problems[0].solid.tobytes(), []).append(outcome)
    if count := max(
        alike[0].backend.stiff_contacts([p for outcome in alike for p in outcome.problems])
        for alike in by_voids.values()
    ):
        advice = "Set a tolerance" if options.bounds else "Ask for bounds=True or a tolerance"
        found.append(
            f"Stiff regions touch at corners across a much softer phase, in {count:,} "
            f"place{'s' if count > 1 else ''}, so this mesh is not converged. At high contrast "
            "the result can be many times too high, however steady it looks under refinement. "
            f"{advice}."
        )
    return found


def _may_lock(outcome: Outcome) -> bool:
    backend, problem = outcome.backend, outcome.problems[0]
    is_mesh = problem.dimensions == 3 and backend.solver != "fft"
    return is_mesh and backend.element.degree < 4 and problem.bulk_over_shear > 2.5 * _LOCKING
