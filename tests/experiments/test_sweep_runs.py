"""Real sweeps, killed midway: on this machine's cores, and on a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import time

import nbformat
import pandas as pd
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_notebook

from nccmethods._commands.execute import has_tag, read_notebook
from nccmethods._commands.sweep_grid import SCENARIO
from nccmethods.experiments import Scenario, summarize

FIXED = {"cohort_size": 1500, "perturbations": 5, "estimated_weights": True}
POINTS = [{"case_fraction": 0.8, "match": {"M1": 0}}, {"case_fraction": 0.5}]
WITHOUT_FIGURES = """
from nccmethods.experiments import Scenario, save_table, summarize
scenario = Scenario(**{name: globals()[name] for name in Scenario.__dataclass_fields__})
results = scenario.run(replicates, seed=seed, n_jobs=n_jobs, checkpoint=checkpoint_dir)
summary = summarize(results, ["model", "weights", "variance", "parameter"], scenario.true_values())
save_table(summary.rename(columns={"replicates": "estimates"}), output_dir, "summary.csv")
"""
pytestmark = [pytest.mark.once, pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")]


def start(folder, points, *options, notebook="05"):
    grid = {"notebook": notebook, "fixed": FIXED | {"replicates": 6, "seed": 3}, "points": points}
    (folder / "grid.yml").write_text(yaml.safe_dump(grid))
    command = [sys.executable, "-m", "nccmethods", "sweep", "grid.yml", "--out", "out", *options]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True)


def wait_for(condition, process):
    while not (found := condition()):
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)
    return found


def assert_equal_to_an_uninterrupted_run(file, points):
    table = pd.read_csv(file, float_precision="round_trip")
    assert table["match"].unique().tolist() == ["M1=0", "none"][: len(points)]
    for number, design in enumerate(points, start=1):
        scenario = Scenario(**FIXED, **design)
        results = scenario.run(6, seed=3, n_jobs=1)
        keys = ["model", "weights", "variance", "parameter"]
        expected = summarize(results, keys, scenario.true_values())
        expected = expected.rename(columns={"replicates": "estimates"})
        found = table.loc[table["point"] == number, expected.columns].reset_index(drop=True)
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_killed_sweep_resumes_with_identical_results(tmp_path):
    out = tmp_path / "out"
    with start(tmp_path, POINTS, "--jobs", "1") as process:
        try:
            (first,) = wait_for(lambda: list(out.glob("points/*.json")), process)
            wait_for(lambda: not (out / "checkpoints" / first.stem).exists(), process)
            wait_for(lambda: list(out.glob("checkpoints/*/*/*.json")), process)
        finally:
            process.kill()
    assert not (out / "results.csv").exists()
    assert list(out.glob("points/*.json")) == [first]
    written = first.stat().st_mtime_ns

    with start(tmp_path, [*POINTS, {"case_fraction": 1.5}], "--jobs", "2") as process:
        _, messages = process.communicate()
    assert process.returncode == 1
    assert "Point 3 failed: case_fraction must" in messages
    assert "Traceback" not in messages
    assert first.stat().st_mtime_ns == written
    assert len(list(out.glob("points/*.ipynb"))) == 2
    assert_equal_to_an_uninterrupted_run(out / "results.csv", POINTS)
    assert (out / "index.html").read_text().count("data:image/png") == 5
    assert "<code>case_fraction = 0.8</code>" in first.with_suffix(".html").read_text("utf-8")


def test_a_cluster_that_loses_a_worker_gives_identical_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    (parameters,) = (cell for cell in read_notebook(SCENARIO).cells if has_tag(cell, "parameters"))
    cells = [parameters, new_code_cell(WITHOUT_FIGURES)]
    nbformat.write(new_notebook(cells=cells), tmp_path / "mine.ipynb")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    # Without a dashboard, the scheduler still serves its health page: keep that on loopback too.
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        ids = client.run(os.getpid)

        def running_the_notebook():
            stacks = client.call_stack().items()
            return [worker for worker, stack in stacks if "run_notebook" in str(stack)]

        options = "--scheduler", cluster.scheduler_address
        with start(tmp_path, POINTS[:1], *options, notebook="mine.ipynb") as process:
            try:
                victim = wait_for(running_the_notebook, process)[0]
                os.kill(ids[victim], signal.SIGKILL)
                _, messages = process.communicate()
            finally:
                process.kill()
        assert ids[victim] not in client.run(os.getpid).values()
    assert process.returncode == 0, messages
    assert not (tmp_path / "out/checkpoints").exists()  # The workers were given no folder of ours.
    assert_equal_to_an_uninterrupted_run(tmp_path / "out/summary.csv", POINTS[:1])
