"""A von Mises material for Abaqus or CalculiX, from a uniaxial curve, where that is fair."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exactcell.output.cards.abaqus import data_lines
from exactcell.output.cards.content import Content, with_density
from moduli import Curve, Effective, InputError, Material, voigt
from moduli.materials.plasticity import Plasticity
from moduli.results.curve import STRAINS

_ANISOTROPY = 0.15  # the most by which any modulus may differ from the isotropic average's
_PORES = 0.01  # of the cell
_MISES = np.sqrt([1, 1, 1, 3, 3, 3])  # the von Mises stress of each unit stress


def check_fair(elastic: Effective, materials: Sequence[Material]) -> None:
    """Refuse a cell that an isotropic von Mises material would misrepresent."""
    means = elastic.isotropic_averages
    average = voigt.isotropic_stiffness(means["K_hill"], means["G_hill"])
    anisotropy = np.abs(voigt.relative_eigenvalues(elastic.stiffness, average) - 1).max()
    laws = [material.law for material in materials if material.law is not None]
    causes = {
        f"its stiffness is {anisotropy:.0%} from isotropic": anisotropy > _ANISOTROPY,
        f"{elastic.holes:.1%} of it are pores, so it yields under pressure": elastic.holes > _PORES,
        "a phase has a law of its own, or another yield stress in compression": not all(
            isinstance(law, Plasticity) and law.is_von_mises for law in laws
        ),
    }
    if cause := next((words for words, holds in causes.items() if holds), None):
        raise _unfair(cause)


def _unfair(cause: str) -> InputError:
    return InputError(
        f"A card with isotropic von Mises plasticity is not fair to this cell: {cause}. Leave "
        "out --card, and take the curve from the CSV file."
    )


def probing_segments(curve: Curve) -> list[dict[str, float]]:
    """A tension along each axis and a shear in each plane, all as far as the curve goes."""
    reach = min(float(np.abs(curve.strain).max()), 0.1)
    return [
        {name: reach * factor, "steps": 3} for name, factor in zip(STRAINS, _MISES, strict=True)
    ]


def card(curve: Curve, probes: Sequence[Curve], elastic: Effective, name: str) -> str:
    """With the modulus and the mean Poisson's ratio of the curve's first loading.

    `probes` are the curves of the `probing_segments`, which must end alike.
    """
    ends = _MISES * np.diag([probe.stress[-1] for probe in probes])
    if (spread := np.abs(ends / ends.mean() - 1).max()) > _ANISOTROPY:
        raise _unfair(f"its flow stress is {spread:.0%} from isotropic")
    table, loading = curve.hardening_table(), curve.loading
    assert loading is not None
    row, strain = loading.component, np.array(loading.elastic_strain[:3])
    young, poisson = loading.elastic_stress[row] / strain[row], (1 - strain.sum() / strain[row]) / 2
    remarks = [
        f"An estimate from uniaxial stress along axis {row + 1}, on {curve.discretization}.",
        "Its hardening is isotropic, so it holds for loads that grow. A composite yields earlier "
        "in reverse.",
    ]
    if elastic.has("thermal_expansion"):
        remarks.append(
            "It has no thermal expansion: `exactcell solve --card` gives the elastic one."
        )
    if loading.first:
        remarks.append("It includes the effect of the residual stress from the path's first part.")
    described = replace(elastic, notes=curve.notes, converged=curve.converged, units=curve.units)
    content = with_density(Content([described], name, "Abaqus or CalculiX", remarks=remarks))
    lines = [*content.comments("**", ""), f"*MATERIAL, NAME={content.name}"]
    if content.density is not None:
        lines += ["*DENSITY", *data_lines([content.density])]
    lines += ["*ELASTIC", *data_lines([young, poisson]), "*PLASTIC"]
    lines += [data_lines(own[::-1])[0] for own in table.tolist()]
    return "\n".join(lines) + "\n"
