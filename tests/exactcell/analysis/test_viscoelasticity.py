"""Viscoelastic cells, against closed forms, a plain complex solve, and stepping in time."""

import itertools
import re

import numpy as np
import pytest
from support import distance, iso, stored, table

from exactcell import Material, disk_array, homogenize, laminate, viscoelastic
from moduli import InputError, voigt

SHEAR, BULK = [(0.6, 1e-3), (0.3, 0.1), (0.095, 10.0)], [(0.5, 1e-2)]
POLYMER = Material.viscoelastic(E=3, nu=0.35, shear=SHEAR, bulk=BULK, wlf=(20, 10, 100))
GLASS, OMEGA = iso(70, 0.2), np.logspace(-4, 4, 17)


def modulus(start, terms, omega):
    return start * (1 - sum(share / (1 + 1j * omega * time) for share, time in terms))


def polymer_at(omega):
    K, G = modulus(3 / 0.9, BULK, omega), modulus(3 / 2.7, SHEAR, omega)
    return K * voigt.isotropic_stiffness(1, 0) + G * voigt.isotropic_stiffness(0, 1)


@pytest.fixture(scope="module")
def layers():
    return viscoelastic(laminate((0.3, 0.7)), {0: POLYMER, 1: GLASS})


def test_layers_have_their_closed_form_at_every_frequency(layers):
    normal = 0 if layers.instantaneous.stiffness[0, 0] < layers.instantaneous.stiffness[1, 1] else 1
    for omega, found in zip(OMEGA, layers.complex_stiffness(OMEGA), strict=True):
        for row in (normal, 5):
            exact = 1 / (0.3 / polymer_at(omega)[row, row] + 0.7 / GLASS.stiffness[row, row])
            assert abs(found[row, row] / exact - 1) < 1e-7
    shear = 1 / (0.3 / modulus(3 / 2.7, SHEAR, OMEGA) + 0.7 / GLASS.stiffness[5, 5])
    assert layers.loss_factor(OMEGA, name="G12") == pytest.approx(np.tan(np.angle(shear)), abs=1e-7)
    assert np.allclose(
        layers.complex_stiffness(2.0, 30), layers.complex_stiffness(2 / 10 ** (10 / 11))
    )


def test_hills_formula_holds_for_complex_moduli():
    phases = {
        n: Material.viscoelastic(E=2 * (1 + nu), nu=nu, shear=SHEAR)
        for n, nu in enumerate((0.1, 0.4))
    }
    stiffness = viscoelastic(disk_array(0.4), phases).complex_stiffness(OMEGA)
    G = modulus(1, SHEAR, OMEGA)
    plane = [2 * (1 + nu) / (3 - 6 * nu) + G / 3 for nu in (0.1, 0.4)]
    exact = 1 / (0.6 / (plane[0] + G) + 0.4 / (plane[1] + G)) - G
    assert np.abs((stiffness[:, 0, 0] + stiffness[:, 0, 1]) / 2 / exact - 1).max() < 1e-4


def plain_solve(labels, moduli):
    """The 3x3 of periodic bilinear pixels, with a dense complex matrix."""
    n, steps = len(labels), list(itertools.product((0, 1), repeat=2))
    K, f, mean = np.zeros((2 * n * n,) * 2, complex), np.zeros((2 * n * n, 3), complex), 0
    for (y, x), label in np.ndenumerate(labels[::-1]):
        own = [2 * ((y + b) % n * n + (x + a) % n) + c for a, b in steps for c in (0, 1)]
        for s, t in itertools.product(0.5 + np.array([-1, 1]) / 12**0.5, repeat=2):
            slopes = [
                ((2 * a - 1) * (t if b else 1 - t), (2 * b - 1) * (s if a else 1 - s))
                for a, b in steps
            ]
            B = np.hstack([[[dx, 0], [0, dy], [dy, dx]] for dx, dy in slopes])
            K[np.ix_(own, own)] += B.T @ moduli[label] @ B / 4
            f[own] += B.T @ moduli[label] / 4
        mean = mean + moduli[label]
    return (mean - f[2:].T @ np.linalg.solve(K[2:, 2:], f[2:])) / n**2


def test_a_plain_complex_solve_agrees_and_no_loss_is_negative():
    labels = np.random.default_rng(0).integers(0, 2, (8, 8))
    response = viscoelastic(labels, {0: POLYMER, 1: GLASS}, degree=1)
    stiffness = response.complex_stiffness(OMEGA)
    for omega, found in zip(OMEGA, voigt.part(stiffness, voigt.IN_PLANE), strict=True):
        exact = plain_solve(
            labels, [voigt.part(polymer_at(omega), voigt.IN_PLANE), GLASS.plane_strain]
        )
        assert np.abs(np.linalg.solve(exact, found) - np.eye(3)).max() < 1e-4
    assert np.linalg.eigvalsh(stiffness.imag).min() >= 0
    assert (
        np.abs(
            np.linalg.solve(stiffness, response.spectrum().complex_stiffness(OMEGA)) - np.eye(6)
        ).max()
        < 1e-6
    )
    series = response.prony(0.01)
    assert series.misfit <= 0.01 and len(series.times) < 20
    assert np.linalg.eigvalsh(series.terms).min() > -1e-12
    assert (
        distance(
            response.relaxation([0, 1e9]),
            [response.instantaneous.stiffness, response.long_term.stiffness],
        )
        < 1e-6
    )


def test_the_prony_series_matches_stepping_in_time(layers):
    """Layers in shear, by backward Euler on the polymer's dashpots."""
    shares, times = np.transpose(SHEAR)
    G, stiff, flows, now, stress = 3 / 2.7, GLASS.mu2, np.zeros(3), 0, []
    for t in (steps := np.geomspace(1e-7, 1e3, 20_000)):
        keep = 1 / (1 + (t - now) / times)
        slope, lag = G * (1 - shares @ (1 - keep)), G * shares @ (keep * flows)
        strain = (stiff + 0.7 * lag) / (0.3 * stiff + 0.7 * slope)
        flows, now = keep * flows + (1 - keep) * strain, t
        stress.append(slope * strain - lag)
    assert np.abs(layers.relaxation(steps[::50])[:, 5, 5] / stress[::50] - 1).max() < 3e-3
    assert (
        np.abs(layers.prony(1e-3).relaxation(steps[::50])[:, 5, 5] / stress[::50] - 1).max() < 6e-3
    )


@pytest.mark.slow
def test_a_measured_master_curve_becomes_a_table_a_plot_and_a_card(command, tmp_path):
    hertz = np.logspace(-4, 4, 33)
    shear = modulus(1e9, SHEAR, 2 * np.pi * hertz)
    rows = [
        f"{f:.6e};{G.real:.6e};{G.imag:.6e};0,1".replace(".", ",")
        for f, G in zip(hertz, shear, strict=True)
    ]
    (tmp_path / "dma.csv").write_text(
        "\n".join(["Run 7", "Frequency (Hz);G' (Pa);G'' (Pa);tan delta", *rows])
    )
    case = '[cell]\nshape = "laminate"\n[phases."*"]\nfile = "dma.csv"\nbulk_modulus = 4e9\n'
    (tmp_path / "case.toml").write_text(case)
    status, text = command("relax", "case.toml", "--card", "card.inp")
    assert status == 0 and "of its master curve" in text
    for row in table("relaxation/master_curve.csv")[10:-10]:
        found = float(row["G12 storage"]) + 1j * float(row["G12 loss"])
        assert abs(found / modulus(1e9, SHEAR, float(row["omega"])) - 1) < 0.06
    terms = re.search(r"PRONY\n([^*]*)", (tmp_path / "card.inp").read_text())[1].split()
    assert "of its master curve" in (tmp_path / "card.inp").read_text()
    g, k, _ = np.array([line.split(",") for line in terms], float).T
    assert g.sum() == pytest.approx(0.995, abs=1e-3) and k.sum() < 1e-6
    assert stored("relaxation/relaxation.json")["prony"]["misfit"] <= 0.01
    (tmp_path / "case.toml").write_text(case + "[phases.1]\nE = 70e9\nnu = 0.2\n")
    refusal = command("relax", "case.toml", "--card", "other.inp")[1]
    assert "This composite does neither" in refusal and "Add --isotropic" in refusal


@pytest.mark.slow
def test_a_card_says_what_abaqus_takes_and_gives_the_isotropic_part_on_request(command, tmp_path):
    """A cell whose phases relax alike relaxes all of its stiffness alike."""
    terms = "nu = 0.3\nshear = [[0.5, 1]]\nbulk = [[0.5, 1]]\n"
    case = f'[cell]\nshape = "laminate"\n[phases.0]\nE = 1\n{terms}[phases.1]\nE = 9\n{terms}'
    (tmp_path / "case.toml").write_text(case)
    assert command("relax", "case.toml", "--card", "full.inp")[0] == 0
    card = (tmp_path / "full.inp").read_text()
    assert "TYPE=ANISO" in card and "Abaqus/Standard" in card

    status, printed = command("relax", "case.toml", "--card", "part.inp", "--isotropic")
    card = (tmp_path / "part.inp").read_text()
    assert status == 0 and "Abaqus/Standard" not in card and "Certified" not in card
    misfit = re.search(r"within ([0-9.]+)%", card)
    assert float(misfit[1]) > 20 and misfit[0] in " ".join(printed.split())
    E, nu = map(float, card.split("*ELASTIC, MODULI=INSTANTANEOUS\n")[1].split()[0].split(","))
    glassy = np.array(stored("relaxation/relaxation.json")["instantaneous"]["tensors"]["stiffness"])
    assert E / (3 - 6 * nu) == pytest.approx(glassy[:3, :3].mean())
    assert "Add --card" in command("relax", "case.toml", "--isotropic")[1]


def test_bad_prony_terms_are_named():
    with pytest.raises(InputError, match="add up to less than 1"):
        Material.viscoelastic(E=1, nu=0.3, shear=[(0.7, 1), (0.3, 2)])
    with pytest.raises(InputError, match="No phase relaxes"):
        viscoelastic(laminate(), {0: GLASS, 1: GLASS})


def test_a_grey_law_relaxes_like_its_materials():
    def law(grey):
        return Material.viscoelastic(3 + grey, 0.3, shear=[(0.5, 1)]) if grey < 2 else iso(50, 0.2)

    grid = [[0, 1], [2, 1]]
    by_law, by_label = viscoelastic(grid, law), viscoelastic(grid, {g: law(g) for g in range(3)})
    assert distance(by_law.prony().relaxation(1), by_label.prony().relaxation(1)) < 1e-12
    assert (
        distance(by_law.spectrum().relaxation(0), homogenize(grid, law, bounds=True).stiffness)
        < 1e-6
    )


def test_a_relaxing_phase_must_be_in_the_cell():
    phases = {0: iso(1, 0.3), 1: iso(5, 0.3), 7: Material.viscoelastic(3, 0.3, shear=[(0.5, 1)])}
    with pytest.raises(InputError, match="No phase relaxes among the cell's labels, 0, 1"):
        viscoelastic([[0, 1]], phases)


def test_a_phase_whose_bulk_alone_relaxes_leaves_the_antiplane_shear():
    phases = {0: iso(1, 0.3), 1: Material.viscoelastic(3, 0.3, bulk=[(0.5, 1)])}
    start, end = viscoelastic([[0, 1], [0, 0]], phases).prony().relaxation([0, 1e3])
    assert start[3, 3] == pytest.approx(end[3, 3]) and start[0, 0] > 1.01 * end[0, 0]
