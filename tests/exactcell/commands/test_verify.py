import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import stored, table

from exactcell.cli import main
from exactcell.judging.sheet import read_sheet
from meshes import read
from moduli import InputError


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The export, and its sheet filled in by `exactcell solve`."""
    folder = tmp_path_factory.mktemp("export")
    assert main(["verify", "--export", str(folder), "--resolutions", "16", "32"]) == 0
    rows = table(folder / "answers.csv")
    for row in rows:
        assert (
            main(["solve", str(folder / f"{row['run']}.toml"), "--json", str(folder / "one.json")])
            == 0
        )
        row.update({k: v for k, v in stored(folder / "one.json")["values"].items() if k in row})
    return folder, rows


def save(rows, path, delimiter=",", encoding="utf-8", spell=str):
    with open(path, "w", newline="", encoding=encoding) as out:
        csv.writer(out, delimiter=delimiter).writerows(
            [map(spell, row) for row in [rows[0], *map(dict.values, rows)]]
        )
    return path


@pytest.mark.slow
def test_the_round_trip_passes(exported, command):
    status, printed = command("verify", "--results", save(exported[1], "filled.csv"))
    assert status == 0 and "25 passed, 0 failed, 0 skipped" in printed


def test_image_and_meshes_are_one_cell(exported):
    image = np.asarray(read(exported[0] / "shift-16-a.png"))
    assert (np.asarray(read(exported[0] / "shift-16-a.msh").pixels(16)) == image).all()
    assert (
        (np.asarray(read(exported[0] / "shift-16-a.inp").pixels(16)) == "P200") == (image == 200)
    ).all()


def test_a_sheet_from_a_european_spreadsheet_reads_the_same(exported, tmp_path):
    plain = read_sheet(save(exported[1], tmp_path / "a.csv"))[0]
    foreign = read_sheet(
        save(
            exported[1][::-1],
            tmp_path / "b.csv",
            ";",
            "utf-16",
            lambda x: str(x).upper().replace(".", ","),
        )
    )[0]
    assert {k: v.to_dict() for k, v in plain.items()} == {
        k: v.to_dict() for k, v in foreign.items()
    }


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda rows: [rows[0] | {"C12": "n/a"}, *rows[1:]], "no plain number"),
        (lambda rows: [rows[0] | {"C12": ""}, *rows[1:]], "lacks C12"),
        (lambda rows: [*rows, rows[0]], "second time"),
        (lambda rows: rows[:-1], "lacks the rows"),
    ],
)
def test_a_damaged_sheet_is_refused(exported, tmp_path, damage, words):
    with pytest.raises(InputError, match=words):
        read_sheet(save(damage(exported[1]), tmp_path / "a.csv"))


def test_an_export_never_overwrites_a_sheet(exported, command):
    assert command("verify", "--export", exported[0])[0] == 2


def test_a_module_in_the_working_folder_is_judged(command, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mean_solver.py").write_text(
        "def solve(labels, C):\n    return sum((labels == k).mean() * C[k] for k in C)\n"
    )
    assert command("verify", "mean_solver:solve", "--json", "a.json")[0] == 1
    verdicts = {
        grade["case"]: grade["verdict"]
        for grade in json.loads(Path("a.json").read_text())["grades"]
    }
    assert (verdicts["uniform"], verdicts["laminate"]) == ("pass", "fail")
    assert "Cannot load" in command("verify", "mean_solver:absent")[1]
