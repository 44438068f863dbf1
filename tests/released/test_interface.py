"""What each release offered keeps working: names, parameters, flags and seeded cells."""

import argparse
import importlib
import inspect
from pathlib import Path

import numpy as np
import pytest
from support import stored

import meshes
from exactcell import cli

RELEASED = stored(Path(__file__).with_name("interface.json"))


def described(function):
    """Each parameter as "name" or "name=default", with "*" before the keyword-only ones."""
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.kind is parameter.VAR_KEYWORD:
            words.append(f"**{name}")
        else:
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            words.append(name + default)
    return words


def split(words):
    star = words.index("*") if "*" in words else len(words)
    return words[:star], words[star + 1 :]


@pytest.mark.parametrize("package", RELEASED["exports"])
def test_no_export_is_lost(package):
    assert set(RELEASED["exports"][package]) <= set(importlib.import_module(package).__all__)


def test_every_member_keeps_its_parameters_in_their_places():
    for path, released in RELEASED["members"].items():
        package, *names = path.split(".")
        member = importlib.import_module(package)
        for name in names:
            member = getattr(member, name)
        if released is not None:
            (old, old_keywords), (new, new_keywords) = split(released), split(described(member))
            assert new[: len(old)] == old, path
            assert set(old_keywords) <= set(new + new_keywords), path
            added = set(new + new_keywords) - set(released)
            assert all("=" in word for word in added), path


def flags_of(command):
    commands = next(a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = commands.choices[command]._actions
    return [flag for action in actions for flag in action.option_strings or [action.dest]]


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_no_flag_is_lost(command):
    assert set(RELEASED["flags"][command]) <= set(flags_of(command))


def sampled(name, count, fraction, seed):
    cell = getattr(meshes, name)(count, fraction, seed=seed)
    return np.concatenate([shape.hull for shape in cell.shapes[:: count // 2]]).ravel()


@pytest.mark.parametrize("released", RELEASED["seeds"], ids=lambda entry: str(entry["call"]))
def test_a_seed_keeps_its_cell(released):
    assert sampled(*released["call"]) == pytest.approx(released["points"], abs=1e-9)
