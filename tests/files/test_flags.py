"""The flags for reading reach the readers."""

import numpy as np
import pandas as pd

from nccmethods._commands.cli import build_parser, main
from nccmethods._commands.cli_files import study_options
from nccmethods.files import read_sets, read_study


def test_sample_keeps_what_it_needs_of_a_wide_file(files, capsys):
    noise = pd.DataFrame(np.random.default_rng(1).random((len(files.cohort), 60))).add_prefix("v")
    cohort, out = files.write("c.csv", files.cohort.join(noise)), files.folder / "out"
    flags = f"--match bmi=2 --columns v3 --end 1400 --seed 1 --out {out}".split()
    assert main(["sample", str(cohort), *flags]) == 0
    said = capsys.readouterr().out
    assert "5 of its 67 columns" in said and "saw only 'bmi', 'v3', follow-up" in said
    assert read_study(cohort, out).study.data["time"].max() == 1400


def test_the_flags_of_analyze_are_the_readers_options(files):
    assays = files.cohort.assign(B=files.cohort.pop("B"))[["id", "B"]].dropna()
    long = assays.melt("id").set_axis(["tube", "protein", "level"], axis=1)
    long = pd.concat([long[:1].assign(level="<4"), long[:1].assign(level=">3"), long[1:]])
    lab = files.write("lab.csv", long)
    cohort = files.cohort.assign(died=files.cohort["id"] % 5 == 0, later=files.cohort["time"] + 1)
    sets = files.write("s.csv", files.sets.set_axis(["nr", "who", "kind"], axis=1))
    command = """analyze c --out o --formula B --match region bmi=2 --matched-set nr --member-id who
        --case kind --lab-id tube --lab-assay protein --lab-value level --replicates mean
        --below-limit B=half --above-limit limit --competing died --outcome time=later entry="""
    options = study_options(build_parser().parse_args(command.split()))
    reading = read_study(files.write("c.csv", cohort), sets, markers=lab, formula="B", **options)
    assert reading.competing and reading.study.data["outcome_time"].equals(cohort["later"] * 1.0)
    for data in (reading.study.data, read_sets(sets, markers=lab, formula="B", **options)):
        assert set(data.loc[data["id"] == assays["id"].iloc[0], "B"]) == {2.5}
