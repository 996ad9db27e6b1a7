"""Drawing a sample from a cohort file and saving it; the simulated example."""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.special import expit

from .._base.errors import check_seed
from .._base.output import output_folder, write_atomic, write_csv
from .._interface.study import sample
from .._method.simulated import simulate_cohort
from ._cohort import CohortFile
from ._header import most_columns
from ._options import Options, wanted_columns
from ._read import Reading, reading_of
from ._saved import DESIGN, SETS, SPECIMENS, SavedDesign, fingerprint


def write_sample(
    cohort: str | Path,
    folder: str | Path,
    *,
    case_fraction: float | Mapping[Any, float] = 1.0,
    controls: int = 1,
    match: Mapping[str, float] | None = None,
    case_strata: str | None = None,
    seed: int | None = None,
    columns: Sequence[str] | None = None,
    keep_narrow: bool = False,
    **options: Any,
) -> Reading:
    """Draw a study from a cohort file, and save it where `read_study` can read it back.

    Parameters
    ----------
    cohort : path
    folder : path
        Receives ``sets.csv``; ``specimens.csv``, the ids to assay, without case status; and
        ``design.json``. A different sample already there is never replaced.
    case_fraction, controls, match, case_strata
        As in `nccmethods.sample`.
    seed : int, optional
        Chosen at random if not given, and saved either way.
    columns, keep_narrow, **options
        How to read the cohort, as in `read_cohort`.

    Returns
    -------
    Reading
    """
    seed = secrets.randbelow(10**9) if seed is None else check_seed(seed)
    assert seed is not None
    match = dict(match or {})
    given = Options.of(options)
    wanted = wanted_columns(None, columns, match, case_strata)
    read = CohortFile(cohort, given, wanted, most_columns(columns, keep_narrow))
    read.require_ids()
    read.add_own_columns()
    data = read.data()
    saved_fraction: Any = case_fraction
    if isinstance(case_fraction, Mapping):
        saved_fraction = {str(stratum): value for stratum, value in case_fraction.items()}
        strata = {str(s): s for s in data[case_strata].unique()} if case_strata else {}
        case_fraction = {strata.get(name, name): value for name, value in saved_fraction.items()}
    study = sample(
        data,
        case_fraction=case_fraction,
        controls=controls,
        match=match,
        case_strata=case_strata,
        seed=seed,
        entry=read.entry,
    )
    sets = study.sets[["set", "id", "case"]].astype({"case": int})
    design = SavedDesign(
        case_fraction=saved_fraction,
        controls=int(controls),
        match={name: float(caliper) for name, caliper in match.items()},
        case_strata=case_strata,
        seed=seed,
        options=given.saved(),
        people=len(data),
        events=int(data["event"].sum()),
        sets_sha256=fingerprint(sets),
        calipers_in_days=[n for n in match if match[n] and data[n].dtype.kind == "M"],
    )
    specimens = data.loc[data["id"].isin(sets["id"]), ["id"]]
    reading = reading_of(study, read)
    with output_folder(folder) as out, out.staged() as scratch:
        write_csv(sets, scratch / SETS)
        write_csv(specimens, scratch / SPECIMENS)
        write_atomic(scratch / DESIGN, design.to_json())
    reading.notes.append(
        f"With seed {seed}, {sets['case'].sum():,} cases and {(sets['case'] == 0).sum():,} "
        f"controls were drawn: {len(specimens):,} different people to assay."
    )
    return reading


def write_example(folder: str | Path) -> None:
    """Write a small simulated study, as its files would look once the assays are back.

    ``cohort.csv`` has 3,000 people with a clinical marker ``Z`` and the matching variables ``M1``
    and ``M2``, and ``chart``, the risk by time 1 according to an imagined older chart.
    ``sample/`` holds half of the events as cases, each with two controls matched on ``M1``.
    ``laboratory.csv`` has the biomarker ``B`` for the sampled people only.

    Parameters
    ----------
    folder : path
        Files already there that differ from the example's are never replaced.
    """
    data = simulate_cohort(3000, log_scale=1.1, seed=1).round({"Z": 3, "B": 3})
    data["time"] = data["time"].clip(lower=1e-4).round(4)
    data["chart"] = expit(-2.2 + 0.4 * data["Z"] + 0.2 * data["M2"]).round(3)
    with output_folder(folder) as out, out.staged() as scratch:
        cohort = scratch / "cohort.csv"
        write_csv(data.drop(columns="B"), cohort)
        write_sample(
            cohort, scratch / "sample", case_fraction=0.5, controls=2, match={"M1": 0}, seed=1
        )
        specimens = pd.read_csv(scratch / "sample" / SPECIMENS)
        write_csv(specimens.merge(data[["id", "B"]]), scratch / "laboratory.csv")
