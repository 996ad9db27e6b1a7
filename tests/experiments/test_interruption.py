"""Commands that are stopped midway, as real processes: nothing is left, and a sweep resumes."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import nccmethods as ncc

pytestmark = [pytest.mark.once, pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")]
DOCS = (Path(__file__).parents[2] / "docs/sweeps.md").read_text(encoding="utf-8")
DASK_COMMANDS = re.findall(r"^(?:srun )?(dask (?:.*\\\n)*.*)", DOCS, re.MULTILINE)

EXAMPLE = "cohort.csv --sets sample --markers laboratory.csv"

# The first two replicates finish. The others wait for the file "go".
REPLICATES = """
import os, pathlib, tempfile, time
import pandas as pd
from nccmethods.experiments import replicate, save_table

def work(seed):
    os.close(tempfile.mkstemp(prefix="started-", dir=".")[0])
    if not os.path.exists("go") and len(list(pathlib.Path().glob("started-*"))) > 2:
        time.sleep(600)
    return pd.DataFrame({"seed": [seed]})

table = replicate(work, 6, seed=1, n_jobs=n_jobs, checkpoint=checkpoint_dir)
save_table(table, output_dir, "seeds.csv")
"""


@pytest.fixture
def start(tmp_path):
    """Start a command as a job of its own, with its own folder of temporary files."""
    (tmp_path / "tmp").mkdir()
    started = []

    def run(*command, **variables):
        folders = {"TMPDIR": str(tmp_path / "tmp"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
        with (tmp_path / f"log{len(started)}").open("w") as log:
            process = psutil.Popen(
                [sys.executable, "-m", *command],
                cwd=tmp_path,
                env=os.environ | folders | variables,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                # A test run in the background would pass on its deafness to Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.log = Path(log.name)
        started.append(process)
        return process

    yield run
    for process in started:
        with suppress(psutil.Error):
            for member in [*process.children(recursive=True), process]:
                member.kill()
        process.wait()


def wait_for(condition, process=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert process is None or process.poll() is None, process.log.read_text()
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def alive(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return list(filter(is_alive, processes))


def stop(process, number, whom=None):
    """Send a signal, see that every process of the command ends, and return what it printed."""
    family = process.children(recursive=True)
    for member in [process, *family] if whom == "all" else [process]:
        member.send_signal(number)
    try:
        status = process.wait(60)
        wait_for(lambda: not alive(family), seconds=60)
    finally:
        for member in alive(family):
            member.kill()
    assert status == (-number if number == signal.SIGKILL else 128 + number)
    return process.log.read_text()


def write_grid(folder, work):
    parameters = 'size = 1\nn_jobs = 1\noutput_dir = ""\ncheckpoint_dir = ""'
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), new_code_cell(work)]
    nbformat.write(new_notebook(cells=cells), folder / "mine.ipynb")
    (folder / "grid.yml").write_text("notebook: mine.ipynb")
    return "nccmethods", "sweep", "grid.yml", "--out", "out"


@pytest.mark.parametrize(
    ("name", "whom"), [("SIGINT", "command"), ("SIGTERM", "all"), ("SIGKILL", "command")]
)
def test_a_stopped_sweep_leaves_no_worker_and_resumes(tmp_path, start, name, whom):
    command = write_grid(tmp_path, REPLICATES)
    process = start(*command, "--jobs", "2")
    wait_for(lambda: len(list(tmp_path.glob("started-*"))) == 4, process)
    wait_for(lambda: list(tmp_path.glob("out/checkpoints/*/*/*.json")), process)
    assert len(process.children(recursive=True)) >= 3  # the kernel and its two workers
    printed = stop(process, getattr(signal, name), whom)
    if name != "SIGKILL":
        assert printed.endswith("Run the same command to resume.\nnccmethods: interrupted\n")
        assert "Traceback" not in printed and "Warning" not in printed
        assert [*tmp_path.glob("tmp/*"), *tmp_path.rglob("*partial*")] == []
    if name == "SIGTERM":
        kept = len(list(tmp_path.glob("out/checkpoints/*/*/*.json")))
        (tmp_path / "go").touch()
        assert start(*command, "--jobs", "1").wait() == 0
        assert len(list(tmp_path.glob("started-*"))) == 4 + 6 - kept
        whole = ncc.experiments.replicate(lambda s: pd.DataFrame({"s": [s]}), 6, seed=1, n_jobs=1)
        assert pd.read_csv(tmp_path / "out/seeds.csv")["seed"].tolist() == whole["s"].tolist()
        assert not (tmp_path / "out/checkpoints").exists()


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("reproduce --only 01", "SIGINT"),
        (f"analyze {EXAMPLE} --formula B --perturbations 100000", "SIGTERM"),
    ],
    ids=["reproduce", "analyze"],
)
def test_a_stopped_report_says_one_line_and_leaves_nothing(tmp_path, start, command, name):
    ncc.files.write_example(tmp_path)
    process = start("nccmethods", *command.split(), "--out", "out")

    def seconds_of_work():
        with suppress(psutil.Error):
            return sum(each.cpu_times().user for each in [process, *process.children()])
        return 0

    wait_for(lambda: list(tmp_path.rglob(".partial-*")), process)
    so_far = seconds_of_work()
    wait_for(lambda: seconds_of_work() > so_far + 1.5, process)
    lines = stop(process, getattr(signal, name)).splitlines()
    assert [line for line in lines if "running" not in line] == ["nccmethods: interrupted"]
    assert [*tmp_path.glob("tmp/*"), *tmp_path.glob("out/*"), *tmp_path.rglob("*partial*")] == []


def test_every_dask_recipe_keeps_http_on_loopback():
    assert len(DASK_COMMANDS) == 4
    assert all("--dashboard-address 127.0.0.1:0" in command for command in DASK_COMMANDS)


def test_the_recipe_for_one_machine_with_a_late_scheduler_and_a_stopped_sweep(tmp_path, start):
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    work = """
import os, pathlib, time
pathlib.Path("kernel").write_text(str(os.getpid()))
time.sleep(0 if os.path.exists("go") else 600)
pathlib.Path(output_dir, "a.csv").write_text("a\\n1\\n")
"""
    command = *write_grid(tmp_path, work), "--scheduler", f"tcp://127.0.0.1:{port}"
    # Left to Dask's own limit, here 0.1 s, the client would give up before the scheduler is there.
    sweep = start(*command, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="100ms")
    wait_for(lambda: "Waiting up to 120 s" in sweep.log.read_text(), sweep)
    assert "--death-timeout 120" in DOCS
    recipes = (line.replace("8786", port).replace("\\\n", "") for line in DASK_COMMANDS[:2])
    cluster = [start(*shlex.split(line.replace("nworkers 2", "nworkers 1"))) for line in recipes]

    marker = tmp_path / "kernel"
    kernel = psutil.Process(int(wait_for(lambda: marker.exists() and marker.read_text(), sweep)))
    members = [p for process in cluster for p in (process, *process.children(recursive=True))]
    sockets = [c for member in members for c in member.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in sockets} == {"127.0.0.1"}

    assert "Traceback" not in stop(sweep, signal.SIGTERM)
    wait_for(lambda: not alive([kernel]), seconds=60)
    (tmp_path / "go").touch()
    assert start(*command).wait() == 0
    assert pd.read_csv(tmp_path / "out/a.csv")["a"].tolist() == [1]
