import re
from dataclasses import replace

import pytest
from support import ROOT, python, stored, table

from exactcell import runner
from exactcell.study.chapter import Trial
from exactcell.study.conclusions import headline

# Computed with separate solvers, as FEM, GMC, RCM. The second figure is the relative margin.
CHECKS = {
    ("equal-bulk", "mu1"): ((127.40, 76.92, 295.58), 1e-3),
    ("equal-bulk", "mu2"): ((254.85, 76.92, 443.88), 1e-3),
    ("rs1", "S11"): ((850.67, 872.38, 848.12), 1e-3),
    ("rs1", "S12"): ((-535.79, -516.95, -536.87), 1e-3),
    ("rs2", "S11"): ((3278.8, 5005, 1654.5), 1e-3),
    ("rs2", "S12"): ((-2000.3, -2145, -709.1), 1e-3),
    ("clm", "bulk"): ((35.5, 34.2, 42.88), 2e-2),
    ("clm", "mu1"): ((9.0, 3.8, 30.24), 2e-2),
    ("clm", "mu2"): ((0.91, 0.67, 0.89), 2e-2),
    ("hill", "bulk"): ((3818.3, 3639.3, 3918.85), 1e-3),
}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """The paper's tables at its own resolutions, on four ranks."""
    folder = tmp_path_factory.mktemp("study")
    done = python(
        ROOT / "run_all.py", "--only", "rs1,rs2,clm", "equal-bulk", "hill", ranks=4, cwd=folder
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("The report is") == 1
    return folder / "results"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "quantity"), CHECKS)
def test_the_rows_as_published_match_their_checks(tables, name, quantity):
    expected, margin = CHECKS[name, quantity]
    ours = [
        float(row["ours as published"])
        for row in table(tables / f"{name}.csv")
        if row["quantity"] == quantity and "added" not in row["method"]
    ]
    assert ours == pytest.approx(expected, rel=margin)


def test_hfgmc_is_a_marked_addition_that_mends_gmcs_shear(tables):
    rows = {r["method"]: r for r in table(tables / "equal-bulk.csv") if r["quantity"] == "mu2"}
    added = rows["HFGMC (added)"]
    assert not added["paper"] and "What it does not" in (tables / "report.html").read_text()
    assert float(added["ours as published"]) == pytest.approx(
        float(added["ours converged"]), rel=0.1
    )


def test_converged_results_meet_their_relations(tables):
    errors = {
        v["comparison"]["relation"]: v["comparison"]["error"]
        for v in stored(tables / "results.json")["verdicts"]
    }
    limits = {"RS1": 1e-4, "RS2": 1e-4, "CLM": 1e-5, "Equal bulk modulus": 1e-4, "Hill": 1e-5}
    assert errors.keys() == limits.keys()
    assert all(errors[name] < limit for name, limit in limits.items())
    assert "Not reproduced" in (tables / "report.html").read_text()


def test_every_method_is_scored_in_the_valid_form_and_as_published(tables):
    scores = {(row["relation"], row["method"]): row for row in table(tables / "scores.csv")}
    assert len(scores) == 5 * 5 and all(row["error"] for row in scores.values())
    # The paper's ratios, and the identity worked by hand from the checks above.
    for relation, method, ratio in (
        ("RS1", "FEM", 0.48),
        ("RS2", "GMC", 2.25),
        ("RS2", "RCM", 0.24),
    ):
        assert 1 + float(scores[relation, method]["error as published"]) == pytest.approx(
            ratio, abs=0.01
        )
    identity = (1 / 76.92 + 1 / 2000) ** 2 / ((1 / 1000 + 1 / 2000) * (1 / 40 + 1 / 2000))
    assert 1 + float(scores["Equal bulk modulus", "GMC"]["error"]) == pytest.approx(
        identity, rel=1e-3
    )
    assert abs(float(scores["RS1", "FEM"]["error"])) < 1e-3


@pytest.mark.parametrize("name", ["clm-phases", "equal-bulk-phases", "hill-phases"])
def test_the_tables_of_phases_round_to_the_papers(tables, name):
    for row in table(tables / f"{name}.csv"):
        assert float(row["ours"]) == pytest.approx(float(row["paper"]), rel=0.012)


def test_the_ranking_is_worked_out_from_the_results():
    def trial(name, **ratios):
        return Trial(name, {method: {"mu1": ratio} for method, ratio in ratios.items()})

    trials = [trial("mild", FEM=1.01, GMC=0.9, RCM=1.1), trial("hard", FEM=30, GMC=0.5, RCM=0.2)]
    found = dict(headline(trials))
    assert found["GMC is too soft"].startswith("holds in all 2 cases")
    assert (
        "1 of 2 cases, but not for hard. At worst it is 30 times too stiff" in found["FEM is best"]
    )
    assert "but not for hard. At worst it is 5 times too soft" in found["RCM is too stiff"]


@pytest.mark.slow
def test_the_quick_study_writes_a_report_with_each_table_and_figure_of_the_paper(command, tmp_path):
    status, printed = command("study", "--quick", "--out", "here")
    page = (tmp_path / "here" / "report.html").read_text()
    assert status == 0 and len(re.findall(r"  holds$", printed, re.M)) == 7
    for link in re.findall(r'(?:src|href)="(?!data:|#)([^"]*)', page):
        assert link.endswith(".csv") and (tmp_path / "here" / link).exists()
    assert page.count("<table") == page.count(".csv") and "has no third axis" in page
    captions = " ".join(re.findall(r'<figcaption>[^<]*|class="caption">[^<]*', page))
    assert all(f"Table {number}" in captions for number in range(1, 8))
    assert all(name in captions for name in ("Figures 1 and 5", "Figure 2", "Figure 3", "Figure 4"))
    assert [row[""] for row in table("here/conclusions.csv")] == list("123456789")
    assert "quick run" in page and "not converged" in page
    assert stored(tmp_path / "here" / "results.json")["versions"]["numpy"]


def test_a_converged_result_that_breaks_its_relation_fails_the_run(command, monkeypatch):
    honest = runner.solve_case

    def doctored(*arguments):
        cell, result = honest(*arguments)
        return cell, replace(result, tensors={k: 1.001 * v for k, v in result.tensors.items()})

    monkeypatch.setattr(runner, "solve_case", doctored)
    status, printed = command("study", "--quick", "--only", "hill")
    assert status == 1 and "BROKEN" in printed


def test_a_misspelt_part_gets_a_suggestion(command):
    status, printed = command("study", "--only", "hil")
    assert status == 2 and "Did you mean 'hill'" in printed
