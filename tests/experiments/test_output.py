"""A folder of results changes as a whole, and text that a terminal cannot show crashes nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import nccmethods as ncc
from nccmethods._base.output import staged_directory

OLD = {"a.csv": "old", "c.csv": "old", "stale.csv": "old", "mine.txt": "mine"}


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def write_again(folder):
    with staged_directory(folder, obsolete=["stale.csv", "a.csv", "../outside"]) as stage:
        for name in ("a.csv", "b.csv", "c.csv"):
            (stage / name).write_text("new")


@pytest.mark.parametrize("name", ["a.csv", "c.csv", "stale.csv"])
def test_a_file_left_open_in_excel_leaves_every_old_file(tmp_path, monkeypatch, name):
    folder = tmp_path / "out"
    folder.mkdir()
    (tmp_path / "outside").touch()
    for file, text in OLD.items():
        (folder / file).write_text(text)

    def as_on_windows(function):
        def locked(*paths, **options):
            if folder / name in map(Path, paths):
                raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return locked

    with monkeypatch.context() as patch:
        for function in ("replace", "rename", "unlink"):
            patch.setattr(os, function, as_on_windows(getattr(os, function)))
        with pytest.raises(PermissionError, match=f"{name} .*open in Excel.*close it"):
            write_again(folder)
    assert contents(folder) == OLD
    write_again(folder)
    assert contents(folder) == {"a.csv": "new", "b.csv": "new", "c.csv": "new", "mine.txt": "mine"}
    assert (tmp_path / "outside").exists()


def test_the_scratch_folder_of_a_killed_process_is_cleared_and_a_live_one_is_not(tmp_path):
    code = (
        "import os; from nccmethods._base.output import staged_directory\n"
        "with staged_directory('out'): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    (abandoned,) = tmp_path.glob(".partial-*")
    with staged_directory(tmp_path / "out") as live, staged_directory(tmp_path / "other"):
        assert live.exists() and not abandoned.exists()


def test_a_column_named_in_chinese_survives_output_in_cp1252(tmp_path):
    cohort = ncc.simulate_cohort(500, seed=1).rename(columns={"time": "时间"})
    cohort.to_csv(tmp_path / "cohort.csv", index=False)
    options = "cohort.csv --case-fraction 0.5 --controls 2 --time 时间 --seed 1 --out drawn"
    done = subprocess.run(
        [sys.executable, "-m", "nccmethods", "sample", *options.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "时间".encode("unicode_escape") in done.stdout
    assert len(ncc.files.read_study(tmp_path / "cohort.csv", tmp_path / "drawn").study.data) == 500
