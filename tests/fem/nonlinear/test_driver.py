"""Paths, failures and checkpoints."""

import numpy as np
import pytest
from support import distance, expects, iso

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
