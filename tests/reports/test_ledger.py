"""The ledger's verdicts come from the saved tables, and only from those of a full-size run."""

import json
import re
import shutil

import pandas as pd
import pytest
from findings import printed, says
from notebook_code import run_code

from nccmethods import InputError
from nccmethods.experiments import results_folder

ON_THE_PAPER = {"reproduced", "differs"}


def ledger(results_dir):
    names = run_code("11_ledger_of_claims", {"results_dir": str(results_dir)})
    return names["claims"].drop(columns="section")


@pytest.fixture(scope="module")
def published():
    return ledger("")


@pytest.fixture
def folder(tmp_path):
    ignore = shutil.ignore_patterns("*.html", "figures")
    return shutil.copytree(results_folder(), tmp_path / "results", ignore=ignore)


def test_the_committed_ledger_is_complete_and_up_to_date(published):
    assert not {"not run", "no verdict"} & set(published["verdict"])
    pd.testing.assert_frame_equal(pd.read_csv(results_folder() / "claims.csv"), published)


def test_its_text_gives_the_verdict_on_the_paper(published):
    judged = published[published["verdict"].isin(ON_THE_PAPER)]
    differs = judged[judged["verdict"] == "differs"]
    says("11", f"we reproduce {len(judged) - len(differs)} of the {len(judged)} claims")
    says("11", f"The other {len(differs)} are listed")
    says("11", f"The {len(differs)} differences of the full-size run")
    # The closing paragraph describes these, so it must change if they do.
    assert list(differs["item"]) == [
        "Remark 2",
        "Appendix A",
        "Equation B.2",
        "Section 2.4",
        "Section 2.5",
        "Appendix B",
        "Appendix B",
        "Section 4.1",
        "Table 4",
    ]


def test_raking_is_not_shown_as_calibration():
    assert "**Raking.**" in printed("11")
    assert "**Calibration.**" not in printed("11")


def test_it_covers_the_whole_paper(published):
    counts = {"Equation": 5, "Table": 5, "Figure": 3, "Remark": 2}
    items = {f"{kind} {n + 1}" for kind, count in counts.items() for n in range(count)}
    assert items | {"Equation A.1"} <= set(published["item"])
    assert set(re.findall(r"B\.(\d+)", " ".join(published["item"]))) == set(map(str, range(1, 13)))


def test_our_own_data_count_neither_for_the_paper_nor_against_it(published):
    verdicts = published.loc[published["notebook"] == "07_framingham", "verdict"]
    assert len(verdicts) and not set(verdicts) & ON_THE_PAPER


def test_without_tables_every_claim_is_not_run(published, tmp_path):
    empty = ledger(tmp_path)
    assert set(empty["verdict"]) == {"not run"}
    assert list(empty["claim"]) == list(published["claim"])
    with pytest.raises(InputError, match="no folder"):
        ledger(tmp_path / "absent")


@pytest.mark.parametrize("record", [{"full_size": False}, {"profile": "quick"}], ids=["new", "old"])
def test_a_small_run_gives_its_numbers_and_no_verdict(published, folder, record):
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["notebooks"]["03_variance_of_the_weights"].pop("full_size", None)
    manifest["notebooks"]["03_variance_of_the_weights"] |= record
    (folder / "manifest.json").write_text(json.dumps(manifest))
    small, third = ledger(folder), published["notebook"] == "03_variance_of_the_weights"
    assert set(small.loc[third, "verdict"]) == {"no verdict"}
    assert small["result"].equals(published["result"])
    assert small[~third].equals(published[~third])


@pytest.mark.parametrize(
    ("table", "column", "value", "item", "verdict"),
    [
        ("simulation_tables", "zhou_coverage", 0.9, "Table 2", "differs"),
        ("simulation_tables", "zhou_ase", 0.5, "Table 5", "differs"),
        ("variance_remainder", "remainder", 0.3, "Equation B.9", "differs"),
        ("dozen_weights", "Zhou", 1.0, "Table 1", "differs"),
        ("weight_positivity", "mean of 1", "agrees", "Remark 2", "reproduced"),
        ("variance_remainder", "estimate", None, "Equation B.9", "not run"),
    ],
)
def test_a_verdict_follows_its_table(published, folder, table, column, value, item, verdict):
    path = folder / f"{table}.csv"
    rows = pd.read_csv(path)
    (rows.assign(**{column: value}) if value else rows.drop(columns=column)).to_csv(
        path, index=False
    )
    before, after = (
        each.set_index("item").at[item, "verdict"] for each in (published, ledger(folder))
    )
    assert before != after == verdict
