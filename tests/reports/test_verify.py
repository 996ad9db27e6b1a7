"""`verify` says yes to a faithful re-run, and no to anything else."""

import numpy as np
import pandas as pd
import pytest

from nccmethods._commands.cli import main
from nccmethods._commands.manifest import with_run, write_manifest
from nccmethods._commands.verify import verify

TABLE = pd.DataFrame({"term": ["Z", "B"], "bias": [0.1, np.nan], "bias_mcse": [0.01, 0.02]})


def record_run(folder, profile, name, run):
    write_manifest(folder, with_run(folder, profile, name, run))


def write_run(folder, table, status="done", **parameters):
    run = {"status": status, "files": ["t.csv"], "parameters": {"seed": 1} | parameters}
    record_run(folder, "paper", "01_first", run)
    if table is not None:
        table.to_csv(folder / "t.csv", index=False)
    return folder


@pytest.fixture
def compare(tmp_path, capsys):
    def compare(table, status="done", **parameters):
        old = write_run(tmp_path / "old", TABLE, replicates=100)
        new = write_run(tmp_path / "new", table, status, **{"replicates": 100} | parameters)
        return main(["verify", str(new), "--against", str(old)]), capsys.readouterr().out

    return compare


def test_a_real_run_again_agrees_until_a_verdict_changes(first_run, out, capsys):
    assert main(["reproduce", "--out", str(out), "--only", "01"]) == 0
    command = ["verify", str(out), "--against", str(first_run)]
    assert main(command) == 0
    assert "as far as they were compared: 2 agree, 0 differ, 1 not" in capsys.readouterr().out
    claims = out / "claims.csv"
    claims.write_text(claims.read_text().replace("differs", "reproduced"))
    assert main(command) == 1
    assert "is reproduced, not differs" in capsys.readouterr().out


def test_rounding_and_the_number_of_workers_do_not_matter(compare):
    status, said = compare(TABLE.assign(bias=TABLE["bias"] * (1 + 1e-8)), n_jobs=1)
    assert (status, said.splitlines()[-1]) == (
        0,
        "The runs agree: 1 agree, 0 differ, 0 not compared.",
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(bias=[0.1001, np.nan]), "bias in line 2 is 0.1001, not 0.1"),
        (TABLE.assign(bias=[np.nan, np.nan]), "bias in line 2 is nan"),
        (TABLE.assign(bias=[0.1, 0.0]), "bias in line 3"),
        (TABLE.assign(term=["Z", "C"]), "term in line 3 is C, not B"),
        (TABLE.head(1), "1 rows, against 2"),
        (TABLE.drop(columns="bias"), "lacks bias"),
        (None, "lacks term"),
    ],
)
def test_any_change_to_a_table_is_found(compare, table, message):
    status, said = compare(table)
    assert status == 1
    assert message in said


def test_a_failed_notebook_does_not_pass_on_its_old_tables(compare):
    status, said = compare(TABLE, "failed")
    assert status == 1
    assert "the notebook failed" in said


def test_another_seed_is_no_agreement(compare):
    status, said = compare(TABLE, seed=2)
    assert status == 1
    assert "another seed" in said
    assert "Nothing could be compared" in said


@pytest.mark.parametrize(("bias", "expected"), [(0.12, 0), (0.2, 1), (np.nan, 1)])
def test_a_run_of_another_size_is_judged_by_monte_carlo_error(compare, bias, expected):
    status, said = compare(TABLE.assign(bias=[bias, np.nan])[::-1], replicates=50)
    assert status == expected
    assert "Monte Carlo error" in said


def test_sound_small_runs_pass_and_shifted_ones_fail(tmp_path):
    """At the stated false-alarm rate, 2% of seeds would give an alarm in these 20 sound runs."""
    generator = np.random.default_rng(1)

    def run(name, replicates, shift=0.0):
        draws = pd.DataFrame(generator.normal(size=(replicates, 40)))
        draws[0] += shift
        columns = {"row": draws.columns, "replicates": replicates, "mean": draws.mean()}
        table = pd.DataFrame(columns | {"mean_mcse": draws.sem()})
        return write_run(tmp_path / name, table, replicates=replicates)

    old = run("old", 1000)
    assert {verify(run("new", 30), old)[0].verdict for _ in range(20)} == {"agrees"}
    assert verify(run("new", 30, shift=2), old)[0].verdict == "DIFFERS"


@pytest.fixture
def versions(tmp_path):
    """A run as the first release wrote it, and with today's extra table, column and ledger."""
    old, new = write_run(tmp_path / "old", TABLE.assign(esd_target_met=True)), tmp_path / "new"
    done = {"status": "done", "parameters": {"seed": 1}, "full_size": True}
    record_run(new, "paper", "01_first", done | {"files": ["t.csv", "extra.csv"]})
    record_run(new, "paper", "11_ledger", done | {"files": ["claims.csv"]})
    TABLE.assign(more=1).to_csv(new / "t.csv", index=False)
    TABLE.to_csv(new / "extra.csv", index=False)
    for folder, verdict in ((old, "differs"), (new, "other data")):
        (folder / "claims.csv").write_text(f"item,verdict,notebook\nFigure 1,{verdict},01_first\n")
    return old, new


@pytest.mark.parametrize("order", [1, -1], ids=["old against new", "new against old"])
def test_a_folder_of_the_released_version_is_compared_where_it_can_be(versions, order):
    def verdicts():
        return {outcome.subject: outcome.verdict for outcome in verify(*versions[::order])}

    assert (verdicts()["t.csv"], verdicts()["claims.csv"]) == ("agrees", "not compared")
    assert "DIFFERS" not in verdicts().values()
    TABLE.assign(bias=0.5).to_csv(versions[0] / "t.csv", index=False)
    assert verdicts()["t.csv"] == "DIFFERS"


def test_a_table_that_today_s_notebook_no_longer_saves_is_missed(versions, tmp_path):
    run = {"status": "done", "parameters": {"seed": 1}, "full_size": True, "files": []}
    record_run(tmp_path / "third", "paper", "01_first", run)
    differing = [
        o.subject for o in verify(tmp_path / "third", versions[1]) if o.verdict == "DIFFERS"
    ]
    assert differing == ["t.csv", "extra.csv"]


def test_a_parameter_added_since_counts_only_if_it_was_changed(book, tmp_path):
    old = write_run(tmp_path / "old", TABLE)
    assert verify(write_run(tmp_path / "same", TABLE, label="plain"), old)[0].verdict == "agrees"
    assert "another label" in verify(write_run(tmp_path / "other", TABLE, label="x"), old)[0].detail


def test_a_folder_is_not_compared_with_itself_or_with_nothing(first_run, tmp_path, capsys):
    assert main(["verify", str(first_run), "--against", str(first_run)]) == 2
    assert "with itself" in capsys.readouterr().err
    assert main(["verify", str(tmp_path), "--against", str(first_run)]) == 2
    assert "no manifest.json" in capsys.readouterr().err
