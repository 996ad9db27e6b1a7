"""A small study on disk, to be written again in other ways."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nccmethods as ncc

MATCH = {"region": 0, "bmi": 2}


class StudyFiles:
    """The cohort and its sets as frames, and the study that any spelling of them must give."""

    def __init__(self, folder, cohort, sets):
        self.folder, self.cohort, self.sets = folder, cohort.copy(), sets.copy()
        self.clean = ncc.Study.from_sets(cohort, sets, match=MATCH)

    def write(self, name, content):
        if isinstance(content, Path):
            return content
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, cohort=None, sets=None, **options):
        cohort = self.write("cohort.csv", self.cohort if cohort is None else cohort)
        sets = (
            None if sets is False else self.write("sets.csv", self.sets if sets is None else sets)
        )
        options = {"formula": "Z + B", "match": MATCH} | options
        return ncc.files.read_study(cohort, sets, **options)

    def check(self, cohort=None, sets=None, **options):
        reading = self.read(cohort, sets, **options)
        weights = self.clean.weights().to_numpy()
        np.testing.assert_allclose(reading.study.weights(), weights, rtol=1e-12)
        for column in ("time", "event", "Z", "B"):
            read, clean = reading.study.data[column], self.clean.data[column]
            np.testing.assert_allclose(read[weights > 0], clean[weights > 0], rtol=1e-12)
        return reading


@pytest.fixture(scope="session")
def frames():
    data = ncc.simulate_cohort(300, log_scale=0.9, seed=1).round(3)
    cohort = data[["id", "time", "event", "Z", "B"]].assign(
        time=np.ceil(data["time"] * 1500).astype(int),
        region=np.where(data["M1"] == 1, "Zürich", "Genève"),
        bmi=np.random.default_rng(2).normal(25, 2, len(data)).round(1),
    )
    sets = ncc.sample(cohort, 0.6, 2, match=MATCH, seed=1).sets
    return cohort.assign(B=cohort["B"].where(cohort["id"].isin(sets["id"]))), sets


@pytest.fixture
def files(tmp_path, frames):
    return StudyFiles(tmp_path, *frames)


@pytest.fixture
def frozen():
    return Path(__file__).parent / "data"
