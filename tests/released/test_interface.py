"""What each release offered keeps working: names, parameters, flags and seeded cells."""

import argparse
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from support import stored

import meshes
from exactcell import cli

HERE = Path(__file__).parent
RELEASES = {
    "2778d60": stored(HERE / "interface.json"),
    "1903cc2": stored(HERE / "1903cc2" / "interface.json"),
    "0760bc7": stored(HERE / "0760bc7" / "interface.json"),
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=list(RELEASES))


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


@each_release
def test_no_export_is_lost(release):
    for package, names in release["exports"].items():
        assert set(names) <= set(importlib.import_module(package).__all__)


@each_release
def test_every_member_keeps_its_parameters_in_their_places(release):
    for path, released in release["members"].items():
        package, *names = path.split(".")
        member = importlib.import_module(package)
        for name in names:
            member = getattr(member, name)
        if released is not None:
            # Since 1903cc2, leaving max_unknowns out is spelt None. Programs see no difference.
            released = [
                word.replace("max_unknowns=1000000", "max_unknowns=None") for word in released
            ]
            (old, old_keywords), (new, new_keywords) = split(released), split(described(member))
            # A default's repr names the module that defines its class, which is no promise.
            old, new = ([re.sub(r"class '[\w.]+\.", "class '", w) for w in ws] for ws in (old, new))
            released = [*released, *old]
            # A parameter that had no default may gain one.
            assert len(new) >= len(old), path
            assert all(a in (b, b.partition("=")[0]) for a, b in zip(old, new, strict=False)), path
            bare = [word.partition("=")[0] for word in new + new_keywords]
            assert set(old_keywords) <= {*new, *new_keywords, *bare}, path
            added = set(new + new_keywords) - set(released)
            assert all("=" in word for word in added), path


def flags_of(command):
    commands = next(a for a in cli.parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = commands.choices[command]._actions
    return [flag for action in actions for flag in action.option_strings or [action.dest]]


@each_release
def test_no_flag_is_lost(release):
    for command, flags in release["flags"].items():
        assert set(flags) <= set(flags_of(command))


def sampled(name, count, fraction, seed):
    cell = getattr(meshes, name)(count, fraction, seed=seed)
    return np.concatenate([shape.hull for shape in cell.shapes[:: count // 2]]).ravel()


@pytest.mark.parametrize("released", RELEASES["2778d60"]["seeds"], ids=lambda r: str(r["call"]))
def test_a_seed_keeps_its_cell(released):
    assert sampled(*released["call"]) == pytest.approx(released["points"], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("released", RELEASES["1903cc2"]["volumes"], ids=lambda r: r["call"][0])
def test_a_seed_keeps_its_volume(released):
    name, count, fraction, seed = released["call"]
    voxels = np.asarray(getattr(meshes, name)(count, fraction, seed=seed).voxels(5))
    assert np.flatnonzero(voxels == 1).tolist() == released["voxels"]
