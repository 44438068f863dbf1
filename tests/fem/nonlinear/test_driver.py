"""Paths, failures and checkpoints."""

import numpy as np
import pytest
from support import CRYSTAL, distance, expects, iso

from exactcell import AccuracyWarning, Curve, InputError, disk_array, laminate, stress_strain
from fem.nonlinear import newton

STEEL = iso(200e3, 0.3)
LAYERS = {0: STEEL.with_plasticity(200), 1: STEEL.with_plasticity(400)}
FIBRES = {0: STEEL.with_plasticity(200, 2000), 1: iso(400e3, 0.2)}
BOTH = pytest.mark.parametrize("cell", [laminate(), laminate().pixels(4)], ids=["mesh", "grid"])


@BOTH
@expects("last state that the cell held")
def test_a_stress_beyond_the_limit_ends_the_curve_with_its_cause(cell):
    with pytest.warns(AccuracyWarning, match=r"step 8 .* cannot carry s33 = 320.* s33 = (299|300)"):
        curve = stress_strain(cell, LAYERS, {"s33": 400}, fields=True)
    assert not curve.converged
    assert curve.stress[:, 2] == pytest.approx(40 * np.arange(8), abs=1e-3)
    assert "NOT CONVERGED" in curve._repr_html_()


def test_a_step_that_fails_is_cut_back_and_else_not_shown(monkeypatch):
    cell, path = disk_array(0.4).pixels(12), {"e11": 0.02, "steps": 1}
    expected = stress_strain(cell, FIBRES, path | {"steps": 20}).stress[-1]
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 6)
    assert distance(stress_strain(cell, FIBRES, path).stress[1], expected) < 0.01
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 1)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        curve = stress_strain(cell, FIBRES, path)
    assert len(curve.stress) == 1 and not curve.converged


@pytest.mark.parametrize(
    "cell", [disk_array(0.4), disk_array(0.4).pixels(12)], ids=["mesh", "grid"]
)
def test_a_run_that_was_stopped_goes_on_to_the_same_curve(cell, tmp_path, monkeypatch):
    from fem.nonlinear import checkpoint, steps

    path, degree = (
        [{"e11": 0.01, "steps": 3}, {"s11": 0, "steps": 2}],
        None if hasattr(cell, "shape") else 2,
    )
    expected = stress_strain(cell, FIBRES, path, degree=degree)
    taken, step = [], steps.Stepper._step

    def counted(*arguments, **keywords):
        taken.append(1)
        if len(taken) == 3:
            raise KeyboardInterrupt
        return step(*arguments, **keywords)

    monkeypatch.setattr(steps.Stepper, "_step", counted)
    monkeypatch.setattr(checkpoint, "_PATIENCE", 0)
    with pytest.raises(KeyboardInterrupt):
        stress_strain(cell, FIBRES, path, degree=degree, checkpoint=tmp_path)
    resumed = stress_strain(cell, FIBRES, path, degree=degree, checkpoint=tmp_path)
    assert len(taken) == 3 + 3 and distance(resumed.stress, expected.stress) < 1e-6
    other = FIBRES | {0: STEEL.with_plasticity(200, 2100)}
    stress_strain(cell, other, path, degree=degree, checkpoint=tmp_path)
    assert len(taken) == 6 + 5


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ([], "list of segments"),
        ({"e11": 0.01, "s11": 5}, "both"),
        ({"e12": 0.01}, "engineering"),
        ({"e11": 2}, "0.01"),
        ({"e11": 0.01, "steps": 0}, "steps"),
        ({"strain": 0.01}, "e11"),
        ({"temperature": 5}, "alpha"),
    ],
)
def test_a_bad_path_is_refused_by_name(path, words):
    with pytest.raises(InputError, match=words):
        stress_strain(laminate().pixels(2), LAYERS, path)


def test_a_table_that_runs_out_is_reported():
    phases = {"*": STEEL.with_plasticity(200, [(0.001, 220)])}
    with pytest.warns(AccuracyWarning, match="passes the table"):
        curve = stress_strain(laminate().pixels(2), phases, {"e11": 0.01})
    assert curve.stress[-1, 0] == pytest.approx(220)


@expects("mirror")
def test_a_mirrored_quarter_gives_the_whole_cells_curve():
    whole, path = np.array(disk_array(0.4).pixels(12)), {"e11": 0.01, "steps": 2}
    quarter = stress_strain(whole[:6, :6], FIBRES, path, boundary="mirror", fields=True)
    assert distance(quarter.stress, stress_strain(whole, FIBRES, path).stress) < 1e-6


def test_the_hardening_table_of_a_uniform_cell_is_its_phases():
    curve = stress_strain(laminate().pixels(2), {"*": FIBRES[0]}, {"e22": -0.01})
    plastic, stress = Curve.from_dict(curve.to_dict()).hardening_table().T
    assert plastic[0] == 0 and stress == pytest.approx(200 + 2000 * plastic)


@pytest.mark.parametrize(
    "path",
    [
        [{"e11": 0.001, "steps": 2}, {"e11": 0.01, "s22": 0}],
        [{"temperature": -500}, {"e11": 0}],
        [{"temperature": -100}, {"e11": 0.01, "s22": 0}],
    ],
)
def test_the_first_loading_follows_heat_and_spans_segments(path):
    steel = iso(200e3, 0.3, alpha=1e-5).with_plasticity(200, 2000)
    curve = stress_strain(laminate().pixels(2), {"*": steel}, path)
    assert curve.offset_stress() == pytest.approx(204)


def test_mixed_control_after_heat_has_the_offset_stress_that_it_has_without():
    steel, cell = iso(200e3, 0.3, alpha=1e-5).with_plasticity(200, 2000), laminate().pixels(2)
    cold = stress_strain(cell, {"*": steel}, {"e11": 0.01, "e33": 0, "steps": 20})
    path = [{"temperature": 100}, {"e11": 0.011, "e33": 0.001, "steps": 20}]
    warm = stress_strain(cell, {"*": steel}, path)
    assert warm.offset_stress() == pytest.approx(cold.offset_stress())


def test_free_expansion_has_no_error():
    steel = iso(200e3, 0.3, alpha=1e-5).with_plasticity(200)
    curve = stress_strain(disk_array(0.3).pixels(6), {"*": steel}, {"temperature": 50}, errors=True)
    assert max(curve.step_error, curve.mesh_error) < 1e-3


def test_an_eigenstrain_that_is_held_back_yields():
    phases = {"*": FIBRES[0].with_eigenstrain([0.011, 0, 0])}
    curve = stress_strain(laminate().pixels(2), phases, {"eigenstrain": 1, "e11": 0})
    assert curve.stress[-1, 0] == pytest.approx(-(200 + 2000 * 0.011) / 1.01)


def test_a_checkpoint_is_not_taken_if_a_table_differs_far_out_or_a_file_is_damaged(tmp_path):
    def end(last):
        phases = {
            "*": STEEL.with_plasticity(200, [(0.001, 210), (0.002, last), (0.003, 300), (9, 300)])
        }
        path = {"e11": 0.003, "steps": 1}
        return stress_strain(laminate().pixels(2), phases, path, checkpoint=tmp_path).stress[-1, 0]

    first = end(220)
    assert end(221) > first + 0.5
    for file in tmp_path.rglob("*.npz"):
        file.write_bytes(file.read_bytes()[:100])
    assert end(220) == pytest.approx(first)


def test_a_law_keeps_the_axes_of_its_phase_in_either_order():
    def linear(strain, state):
        return strain @ CRYSTAL.stiffness, state, np.tile(CRYSTAL.stiffness, (len(strain), 1, 1))

    turned = CRYSTAL.rotated(30)
    curve = stress_strain(laminate().pixels(2), {"*": turned.with_law(linear)}, {"s11": 0.01})
    assert distance(curve.strain[-1], 0.01 * turned.compliance[0]) < 1e-6


def test_a_stress_that_needs_a_large_strain_is_not_shown():
    with pytest.warns(AccuracyWarning, match="at any small strain"):
        phases = {"*": STEEL.with_plasticity(200, 1)}
        curve = stress_strain(laminate().pixels(2), phases, {"s11": 210, "steps": 1})
    assert len(curve.strain) == 1
