"""One model for each of many markers, against R's coxph and clogit."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from timing import Row, Timer, duration, in_turn, timer

import nccmethods as ncc

MATCH = {"M1": 0}
WIDTH = 3_000


def measure(quick: bool) -> Iterator[Row]:
    fits, repeats = (20, 1) if quick else (100, 9)
    cohort = ncc.simulate_cohort(5_000, seed=1)
    sets = ncc.sample(cohort, 300 / cohort["event"].sum(), 1, match=MATCH, seed=1).sets
    panel = pd.DataFrame(np.random.default_rng(2).normal(size=(len(cohort), WIDTH))).add_prefix("m")
    wide = cohort.join(panel.where(cohort["id"].isin(sets["id"]), axis=0))
    narrow = wide.iloc[:, : cohort.shape[1] + fits]

    study = ncc.Study.from_sets(wide, sets, match=MATCH)
    narrow_study = ncc.Study.from_sets(narrow, sets, match=MATCH)
    weighted = partial(ncc.fit_cox, variance="analytic")
    ours = {
        "weighted": screen(weighted, study, WIDTH, fits),
        "conditional": screen(ncc.fit_conditional, study, WIDTH, fits),
        "sets alone": screen(ncc.fit_conditional, sets.merge(wide, on="id"), WIDTH, fits),
        "narrow": screen(weighted, narrow_study, fits, fits),
    }
    for_r = sets.merge(narrow.assign(w=study.weights().to_numpy()), on="id")
    first = {
        "coxph": weighted(study, "m0 + Z + B"),
        "clogit": ncc.fit_conditional(study, "m0 + Z + B"),
    }
    with peers.r_timers(Path(__file__).with_suffix(".R"), for_r, [fits], first) as r:
        took = in_turn(ours | r, repeats)

    size = f"{len(sets)} cases and controls"
    for key, peer, words in (
        ("weighted", "coxph", f"One marker of {WIDTH:,} in {size}: a weighted fit and its summary"),
        ("conditional", "clogit", "The same with a conditional fit"),
        ("sets alone", "clogit", "The same from a table of the sets, without a cohort"),
    ):
        yield Row(
            words,
            duration(took[key]),
            f"`{peer}`: {duration(took[peer])}",
            f"{took[peer] / took[key]:.1f} times as fast",
        )
    yield Row(
        f"That weighted fit, in a study with {WIDTH:,} markers",
        duration(took["weighted"]),
        f"with {fits}: {duration(took['narrow'])}",
        f"{took['weighted'] / took['narrow']:.1f} times as long",
    )


def screen(fit: Callable[..., Any], study: Any, width: int, fits: int) -> Timer:
    """Time fits that take the markers in turn, so that each has a new formula to read."""
    markers = itertools.cycle(range(width))

    def run() -> None:
        for marker in itertools.islice(markers, fits):
            fit(study, f"m{marker} + Z + B").summary()

    return timer(run, fits)
