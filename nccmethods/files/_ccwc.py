"""The two ways in which R's Epi::ccwc samples differently from this library."""

from typing import Any

import numpy as np
import pandas as pd

from .._design.cohort import Cohort as FollowUp
from .._design.eligibility import check_match
from .._design.risk_sets import RiskSets
from .._design.sources import sample_from_sets
from .._study.study import Study
from ._cohort import CohortFile


def study_from_ccwc(cohort: CohortFile, sets: pd.DataFrame, design: dict[str, Any]) -> Study:
    """Build the study with ccwc's own pools, and say where these differ from ours."""
    follow_up = FollowUp(cohort.data, "id", "time", "event", design["entry"])
    match, entry = check_match(design["match"]), follow_up.entry
    # ccwc's pools hold those who enter at the case's time, and the probabilities must be those of
    # the draw really made. Only eligibility sees the earlier entry: Cox's risk sets keep entry < t.
    follow_up.entry = np.nextafter(entry, -np.inf)
    drawn, labels = sample_from_sets(follow_up, sets, match, design["case_strata"])
    left_out = follow_up.event & ~drawn.case
    alone = left_out.any() and (RiskSets.one_per_case(follow_up, match, left_out).pool == 0).sum()
    follow_up.entry = entry

    assert drawn.sets is not None and drawn.draws is not None
    if np.isin(entry, drawn.sets.time).any():
        admitted = (entry[drawn.draws.person] == drawn.sets.time[drawn.draws.set]).sum()
        cohort.notes.append(
            f"ccwc admits a control who enters exactly at the case's time, and drew {admitted:,} "
            "such controls. They are kept, and the sampling probabilities follow ccwc's rule."
        )
    if left_out.any():
        cohort.warnings.append(
            f"{left_out.sum():,} of the events are cases in no set, and {alone:,} of these had no "
            "eligible control. ccwc drops a case without an eligible control, who then looks like "
            "an event that was not selected: the other cases are weighted up to stand for them. "
            "If their markers are known, add each to the sets file as a set of their own."
        )
    return Study(drawn, match, design["case_strata"], labels)
