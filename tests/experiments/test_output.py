"""A folder of results changes as a whole, and never at the cost of a file of the user's."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nccmethods as ncc
from nccmethods._base.output import BACKUPS, LOCK, RECORD, files_in, output_folder, write_atomic

OLD = {"a.csv": "old\n", "c.csv": "old\n", "stale.csv": "old\n"}
NEW = {"a.csv": "new\n", "b.csv": "new\n", "c.csv": "new\n"}


def contents(folder):
    return {name: (folder / name).read_text() for name in files_in(folder)}


def write(path, files, command="report", adopt=()):
    with output_folder(path, command) as folder:
        folder.adopt(adopt, last="c.csv")
        with folder.staged(replacing=folder.written()) as stage:
            for name, text in files.items():
                write_atomic(stage / name, text)


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_a_run_replaces_its_own_files_and_leaves_the_rest(out):
    (out / "mine.txt").write_text("mine")
    write(out, NEW)
    assert contents(out) == NEW | {"mine.txt": "mine"}
    assert [file.name for file in out.glob(".*")] == [RECORD]
    assert str(out.parent) not in (out / RECORD).read_text()


@pytest.mark.parametrize(
    ("name", "reason"),
    [("a.csv", "changed since"), ("stale.csv", "changed since"), ("b.csv", "not written by")],
)
def test_a_file_of_the_user_s_is_named_and_the_advice_works(out, name, reason):
    (out / name).write_text("mine")
    with pytest.raises(ncc.InputError, match=f"{name} is in the way: .*{reason}"):
        write(out, NEW)
    assert contents(out) == OLD | {name: "mine"}
    (out / name).rename(out / "moved")
    write(out, NEW)
    assert contents(out) == NEW | {"moved": "mine"}


def test_a_file_saved_during_the_work_is_kept(out):
    with (
        pytest.raises(ncc.InputError, match="in the way"),
        output_folder(out, "report") as folder,
        folder.staged(replacing=OLD),
    ):
        (out / "a.csv").write_text("mine")
    assert contents(out) == OLD | {"a.csv": "mine"}


@pytest.mark.parametrize(("command", "reason"), [("sweep", "another command"), (None, "differs")])
def test_no_other_command_replaces_them(out, command, reason):
    with pytest.raises(ncc.InputError, match=reason):
        write(out, NEW, command)
    assert contents(out) == OLD


def test_a_file_is_no_folder_and_a_folder_no_file(out):
    (out / "folder").mkdir()
    for name in ("a.csv/x.png", "folder"):
        with pytest.raises(ncc.InputError, match="in the way"):
            write(out, {name: "new"})
    with pytest.raises(ncc.InputError, match="is a file"):
        write(out / "a.csv", NEW)


def test_the_record_survives_a_clone_on_windows(out, tmp_path):
    clone = shutil.copytree(out, tmp_path / "clone", copy_function=shutil.copyfile)
    for file in clone.iterdir():
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    write(clone, NEW)
    assert contents(clone) == NEW


def test_a_record_of_a_later_format_is_refused(out):
    (out / RECORD).write_text(json.dumps({"version": 2}))
    with pytest.raises(ncc.InputError, match="format version 2"):
        write(out, NEW)


@pytest.mark.parametrize(
    ("times", "edited"),
    [((0, 60, 30), False), ((0.3, 0, 0.1), False), ((60.1, 60, 30), True), ((60, 0, 0), True)],
    ids=["as written", "copied", "edited", "copied and edited"],
)
def test_a_folder_without_a_record_is_judged_by_its_times(out, capsys, times, edited):
    (out / RECORD).unlink()
    (out.parent / "outside").write_text("mine")
    for name, time in zip(OLD, times, strict=True):
        os.utime(out / name, (1e9 + time, 1e9 + time))
    os.utime(out.parent / "outside", (1e9, 1e9))
    if edited:
        with pytest.raises(ncc.InputError, match=r"a\.csv is in the way"):
            write(out, NEW, adopt=OLD)
        assert contents(out) == OLD
    else:
        write(out, NEW, adopt=[*OLD, "../outside"])
        assert contents(out) == NEW | {f"{BACKUPS}/{name}": text for name, text in OLD.items()}
        assert BACKUPS in capsys.readouterr().err
    assert (out.parent / "outside").exists()


@pytest.mark.parametrize("name", ["a.csv", "c.csv", "stale.csv"])
@pytest.mark.parametrize(
    ("number", "message"), [(errno.EACCES, "open in Excel"), (errno.ENOSPC, "no room on the disk")]
)
def test_a_failure_midway_leaves_every_old_file(out, monkeypatch, name, number, message):
    def failing(function):
        def fail(*paths, **options):
            if out / name in map(Path, paths):
                raise OSError(number, os.strerror(number))
            return function(*paths, **options)

        return fail

    with monkeypatch.context() as patch:
        for function in ("replace", "rename", "unlink"):
            patch.setattr(os, function, failing(getattr(os, function)))
        with pytest.raises(OSError, match=message) as refusal:
            write(out, NEW)
    assert name in str(refusal.value)
    assert contents(out) == OLD
    write(out, NEW)
    assert contents(out) == NEW


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), output_folder(tmp_path / "a/b") as out, out.staged():
        _ = 1 / 0
    assert list(tmp_path.iterdir()) == []


# It stops between two of its moves, until it is killed.
STUCK = """
import os, sys
from nccmethods._base.output import output_folder

def replace(source, target, replace=os.replace):
    if str(target).endswith("c.csv"):
        print("stuck", flush=True)
        sys.stdin.read()
    replace(source, target)

os.replace = replace
with output_folder(sys.argv[1], "report") as folder, folder.staged() as stage:
    for name in ("a.csv", "c.csv"):
        (stage / name).write_text("of the killed run")
"""


def test_a_second_run_is_refused_until_the_first_is_killed(out):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", STUCK, out], **pipes) as first:
        try:
            assert first.stdout.readline().strip() == b"stuck"
            for _ in range(2):  # The refused run must not free the lock.
                with pytest.raises(ncc.InputError, match="Another run"):
                    write(out, NEW)
        finally:
            first.kill()
    assert (out / LOCK).exists() and (out / "a.csv").read_text() == "of the killed run"
    write(out, NEW)
    assert contents(out) == NEW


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
