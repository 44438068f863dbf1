from pathlib import Path

import numpy as np
import pytest
from support import CRYSTAL, distance, iso, same_tensors, stored
from writers import MATERIALS, ONCE, PATTERN, SECTIONS, as_grid, cae_deck, deck_mesh

import relations
from cells import gmc
from fem import homogenize
from meshes import read
from moduli import Effective, InputError

RESIN, GLASS = iso(1, 0.3), iso(10, 0.2)
TURNED = "*Orientation, name=Axes\n1, 1, 0, -1, 1, 0\n3, -15.\n" + SECTIONS.replace(
    "material=Glass", "material=Glass, orientation=Axes"
)


@pytest.fixture
def deck(tmp_path):
    def load(text, **others):
        for name, content in others.items():
            (tmp_path / "sub").mkdir(exist_ok=True)
            (tmp_path / "sub" / name).write_text(content)
        (tmp_path / "a.inp").write_text(text)
        return read(tmp_path / "a.inp")

    return load


def instance(name, *lines):
    return "\n".join([f"*Instance, name={name}, part=Cell", *lines, "*End Instance\n"])


@pytest.mark.parametrize(
    "text",
    [
        cae_deck(assembly=ONCE + "*Node\n1, 9., 9., 0.\n*Elset, elset=P2, instance=Cell-1\n1, 2\n"),
        cae_deck().replace("type=CPE4R", "\n type=CPE4R").replace("1, 0.0, 0.0", "1,,"),
        cae_deck().replace("2, 1.0, 0.0", "2, 1.0D0, 0d0").upper().replace("\n", "\r\n"),
        cae_deck(
            sections=(
                "*Elset, elset=All, generate\n1, 15\n*Solid Section, elset=All, material=Resin\n"
            )
            + SECTIONS
        ),
        cae_deck() + "*Step\n*Static\n*Anything\n*End Step\n",
        deck_mesh(PATTERN) + "*Elset, elset=Edge\n1, 6, 11\n*Elset, elset=All\nP1, P2\n",
    ],
)
def test_ways_to_write_one_deck(deck, text):
    assert as_grid(deck(text), PATTERN.shape).tolist() == PATTERN.tolist()


def test_included_files_are_found_and_loops_refused(deck):
    nodes, rest = deck_mesh(PATTERN).removeprefix("*Node\n").split("*Element")
    for start in ("*Node, input=sub/N.txt\n", "*Node\n*Include, input=sub\\n.txt\n"):
        cell = deck(f"{start}*Element{rest}", **{"n.txt": nodes})
        assert (as_grid(cell, PATTERN.shape) == PATTERN).all()
    with pytest.raises(InputError, match="loop"):
        deck("*Include, input=sub/b\n", b="*Include, input=a.inp\n")


def test_instances_are_moved_turned_and_repeated(deck):
    both = instance("A") + instance("B", "5, 0, 0", "7.5, 1.5, 0, 7.5, 1.5, 1, 180")
    assert (
        as_grid(deck(cae_deck(assembly=both)), (3, 10))
        == np.hstack([PATTERN, np.rot90(PATTERN, 2)])
    ).all()
    for text in (
        cae_deck(assembly=instance("A", "0, 0, 0", "0, 0, 0, 0, 0, 1, 90")),
        "*System\n4, 4, 0, 4, 5, 0\n" + deck_mesh(PATTERN),
    ):
        assert (as_grid(deck(text), (5, 3)) == np.rot90(PATTERN)).all()


def test_two_parts_may_use_one_name_for_sets_of_different_materials(deck):
    text = "".join(
        f"*Part, name={name}\n{deck_mesh(np.array([[1]]))}*Solid Section, elset=P1, "
        f"material={name}\n*End Part\n"
        for name in ("Resin", "Glass")
    )
    text += "*Instance, name=A, part=Resin\n*End Instance\n*Instance, name=B, part=Glass\n1., 0.\n"
    cell = deck(text)
    assert cell.labels == ("A.P1", "B.P1")
    found = gmc(cell.pixels((1, 2)), {"resin": RESIN, "glass": GLASS})
    assert found.mu2 == pytest.approx(2 / (1 / RESIN.mu2 + 1 / GLASS.mu2))


def test_an_orientation_turns_its_phase_and_follows_the_instance(deck):
    cell = deck(cae_deck(sections=TURNED, assembly=instance("A", "0, 0", "0, 0, 0, 0, 0, 1, 90")))
    expected = gmc(np.rot90(PATTERN), {1: RESIN, 2: CRYSTAL.rotated(120)})
    phases = {"Resin": RESIN, "Glass": CRYSTAL}
    assert distance(gmc(cell.pixels((5, 3)), phases).stiffness, expected.stiffness) < 1e-12
    mean = relations.voigt(np.rot90(PATTERN), {1: RESIN, 2: CRYSTAL.rotated(120)})
    assert distance(relations.voigt(cell, phases).stiffness, mean.stiffness) < 1e-12


def test_sets_of_sets_name_their_grains(deck):
    grains = np.arange(1, 5).reshape(2, 2)
    cell = deck(deck_mesh(grains) + "*Elset, elset=Top\nP1, P2\n*Elset, elset=Low\nP3, P4\n")
    found = gmc(cell.pixels(2), {"Top": RESIN, "Low": GLASS, "P4": RESIN})
    assert distance(found.stiffness, gmc([[0, 0], [1, 0]], {0: RESIN, 1: GLASS}).stiffness) < 1e-12


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (deck_mesh(PATTERN) + "*Elgen\n1, 4\n", r"\*ELGEN"),
        (cae_deck() + "*NFILL\n", r"\*NFILL"),
        (deck_mesh(PATTERN, "CAX4"), "axisymmetric"),
        (cae_deck().replace("2, 1.0", "2, <width>"), r"\*PARAMETER"),
        (
            cae_deck(sections=TURNED.replace("Axes\n", "Axes, system=CYLINDRICAL\n", 1)),
            "CYLINDRICAL",
        ),
        (deck_mesh(PATTERN) + "*Elset, elset=A\n1\n" + "*Elset, elset=A\nA, A\n" * 60, "limit"),
    ],
)
def test_what_is_not_followed_is_refused_by_name(deck, text, words):
    with pytest.raises(InputError, match=words):
        deck(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (cae_deck() + "*Plastic, hardening=Johnson Cook\n1., 0.\n", "*PLASTIC"),
        (deck_mesh(PATTERN, "CPS4"), "plane stress"),
        (deck_mesh(PATTERN) + "*Element, type=T2D2\n99, 1, 2\n", "T2D2"),
        (cae_deck(assembly=instance("A") + instance("B", "5, 0, 0")), "joined"),
        (cae_deck(sections=SECTIONS.replace(",\n", "2.,\n", 1)), "thickness"),
        (cae_deck(sections=SECTIONS.split(",\n")[0] + ",\n"), "no section"),
    ],
)
def test_what_is_left_out_or_joined_reaches_the_result(deck, text, words):
    cell = deck(text)
    assert words in " ".join(gmc(cell.pixels(4), dict.fromkeys(cell.labels, RESIN)).notes)


def test_a_deck_solves_with_no_number_typed_again(command):
    crystal = "*Elastic, type=ENGINEERING CONSTANTS\n20, 3, 10, .2, .1, .1, 4, 1\n2,\n"
    crystal += "*Expansion, type=ORTHO\n1e-5, 2e-5, 5e-5\n*Conductivity, type=ORTHO\n1, 5, 9\n"
    materials = MATERIALS.replace("*Elastic\n10., 0.2\n", crystal)
    materials = materials.replace("0.3\n", "0.3\n*Expansion\n1e-4,\n*Conductivity\n2.\n")
    Path("deck.inp").write_text(cae_deck(sections=TURNED, materials=materials))
    assert command("inspect", "deck.inp", "--case", "case.toml")[0] == 0
    status, printed = command("solve", "case.toml", "--json", "a.json")
    assert status == 0 and "*ORIENTATION turns" in printed

    phases = {1: iso(1, 0.3, alpha=1e-4, conductivity=2), 2: CRYSTAL.rotated(30)}
    found = Effective.from_dict(stored("a.json")["result"])
    assert same_tensors(found, homogenize(PATTERN, phases, degree=4)) < 1e-9
    assert found.fractions == pytest.approx({"P1": 2 / 3, "P2": 1 / 3})


@pytest.mark.parametrize("law", ["*GAP CONDUCTANCE", "*COHESIVE BEHAVIOR"])
def test_an_interface_law_is_refused_under_a_tie_and_else_named(deck, law):
    text = cae_deck() + f"*Surface Interaction, name=Glue\n{law}\n1, 0\n"
    assert any(law in note for note in deck(text).notes)
    with pytest.raises(InputError, match=f"{law[1:]} of the interaction 'Glue'"):
        deck(text + "*Contact Pair, interaction=Glue, tied\nA, B\n")
