"""How R's Epi::ccwc and Stata's sttocc sample differently from this library."""

from typing import Any

import numpy as np
import pandas as pd

from .._interface.study import Study
from .._method.cohort import Cohort
from .._method.eligibility import check_match
from .._method.risk_sets import RiskSets
from .._method.sampling import sample_from_sets
from ._layouts import CCWC
from ._table import Table


def study_drawn_by(
    program: str, table: Table, data: pd.DataFrame, sets: pd.DataFrame, design: dict[str, Any]
) -> Study:
    """Build the study with the program's own risk sets, and say where these differ from ours."""
    cohort = Cohort(data, "id", "time", "event", design["entry"])
    match = check_match(design["match"])
    entry = cohort.entry
    # Both admit those who enter at the case's time, and the probabilities must be those of the
    # draw really made. Only eligibility sees the earlier entry: Cox's risk sets keep entry < t.
    cohort.entry = np.nextafter(entry, -np.inf)
    drawn, labels = sample_from_sets(cohort, sets, match, design["case_strata"])
    left_out = cohort.event & ~drawn.case
    alone = left_out.any() and (RiskSets.one_per_case(cohort, match, left_out).pool == 0).sum()
    cohort.entry = entry

    assert drawn.sets is not None and drawn.draws is not None
    if np.isin(entry, drawn.sets.time).any():
        admitted = (entry[drawn.draws.person] == drawn.sets.time[drawn.draws.set]).sum()
        table.notes.append(
            f"{program} admits a control who enters exactly at the case's time, and drew "
            f"{admitted:,} such controls. They are kept, and the probabilities follow its rule."
        )
    if left_out.any() and program == CCWC:
        table.warnings.append(
            f"{left_out.sum():,} of the events are cases in no set, and {alone:,} of these had no "
            "eligible control. ccwc drops a case without an eligible control, who then looks like "
            "an event that was not selected: the other cases are weighted up to stand for them. "
            "If their markers are known, add each to the sets file as a set of their own."
        )
    return Study(drawn, match, design["case_strata"], labels)
