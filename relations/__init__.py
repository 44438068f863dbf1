"""Exact relations and bounds, and scores of any method against them. Imports no solver."""

from relations.checking import check
from relations.estimates import (
    estimate_compliance,
    hashin_shtrikman,
    mori_tanaka,
    reuss,
    rule_of_mixtures,
    voigt,
)
from relations.general import BOUNDS, HASHIN_SHTRIKMAN, HILL_CONNECTIONS, LAMINATE, LEVIN
from relations.judge.scoring import Scoreboard, score
from relations.planar import CLM, CLM_HOLES, EQUAL_BULK, HILL, PHASE_INTERCHANGE, RS1, RS2
from relations.relation import Comparison, Relation
from relations.scalar import DYKHNE, KELLER, OBNOSOV
from relations.spheres import COATED_SPHERE, RAYLEIGH

__all__ = [
    "BOUNDS",
    "CLM",
    "CLM_HOLES",
    "COATED_SPHERE",
    "DYKHNE",
    "EQUAL_BULK",
    "HASHIN_SHTRIKMAN",
    "HILL",
    "HILL_CONNECTIONS",
    "KELLER",
    "LAMINATE",
    "LEVIN",
    "OBNOSOV",
    "PHASE_INTERCHANGE",
    "RAYLEIGH",
    "RS1",
    "RS2",
    "Comparison",
    "Relation",
    "Scoreboard",
    "check",
    "estimate_compliance",
    "hashin_shtrikman",
    "mori_tanaka",
    "reuss",
    "rule_of_mixtures",
    "score",
    "voigt",
]
