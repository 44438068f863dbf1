import json
from functools import cache
from pathlib import Path

import pytest
from support import ROOT, distance, python, sized

pytestmark = pytest.mark.slow


@cache
def findings(ranks):
    done = python(Path(__file__).with_name("ranks_script.py"), ranks=ranks)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("ranks", sized([4], [2, 3, 4]))
def test_the_number_of_ranks_does_not_change_the_tensor(ranks):
    assert len(findings(ranks)) == ranks
    for found in findings(ranks):
        for name, tensor in found["tensors"].items():
            serial = findings(1)[0]["tensors"][name]
            is_of_fields = name in ("scatter", "fields")  # whose error is the root of the energy's
            is_of_fields |= name == "mirrored lower"  # with voids, that follows the stress
            assert distance(tensor, serial) < (1e-5 if is_of_fields else 1e-9), name


def test_one_rank_alone_holds_the_labels_of_a_cases_volume():
    assert [found["holds"] for found in findings(4)] == [True, False, False, False]


@pytest.mark.parametrize("ranks", [1, 4])
def test_bad_input_is_refused_on_every_rank(ranks):
    for found in findings(ranks):
        for words, message in found["errors"].items():
            assert words in message


def test_another_mpis_launcher_is_named(tmp_path):
    from mpi4py import MPI

    foreign = "PMI_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    done = python(ROOT / "run_all.py", "--quick", cwd=tmp_path, **{foreign: "2"})
    assert done.returncode == 2
    assert "Start it with" in done.stderr and "Traceback" not in done.stderr
