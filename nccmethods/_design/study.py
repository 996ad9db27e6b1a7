"""The public face of a sample: `Study`, and `sample` to draw one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import MAX_ROWS, InputError, check_count, check_seed
from .._base.display import Display
from .cohort import Cohort
from .diagnostics import Diagnostics, diagnose
from .eligibility import check_match
from .risk_sets import RiskSets
from .sample import Sample
from .sources import Match, draw_sample, sample_from_flags, sample_from_sets, whole_cohort


class Study(Display):
    """A cohort and the nested case-control sample drawn from it.

    Make one with `sample`, `Study.from_sets`, `Study.from_flags` or `Study.full_cohort`.

    Attributes
    ----------
    data : DataFrame
        A copy of the cohort.
    match : dict
        The caliper of each matching column.
    case_strata : str or None
        The column within whose levels the cases were drawn.
    """

    def __init__(
        self,
        _sample: Sample,
        _match: Match,
        _case_strata: str | None,
        _labels: pd.Index | None = None,
    ):
        self._sample = _sample
        self._labels = pd.RangeIndex(1, len(_sample.set_sizes) + 1) if _labels is None else _labels
        self.data = _sample.cohort.data
        self.match = dict(_match)
        self.case_strata = _case_strata

    @classmethod
    def from_sets(
        cls,
        data: pd.DataFrame,
        sets: pd.DataFrame,
        *,
        match: Match | None = None,
        case_strata: str | None = None,
        id: str = "id",
        time: str = "time",
        event: str = "event",
        entry: str | None = None,
    ) -> "Study":
        """Describe a sample drawn elsewhere, whose sets are known.

        Parameters
        ----------
        data : DataFrame
            The whole cohort, a row per person.
        sets : DataFrame
            A row per member of each set, with columns ``set``, ``id`` and ``case`` (1 or 0). A
            set may hold several tied cases, or no control. Every control is checked against
            the rule of eligibility.
        match, case_strata, id, time, event, entry
            As in `sample`.

        Examples
        --------
        >>> data = pd.DataFrame({"id": list("abc"), "time": [1, 2, 3], "event": [1, 0, 0]})
        >>> sets = pd.DataFrame({"set": 1, "id": ["a", "c"], "case": [1, 0]})
        >>> Study.from_sets(data, sets).weights().round(6).tolist()
        [1.0, 0.0, 2.0]
        """
        cohort, match = Cohort(data, id, time, event, entry), check_match(match)
        drawn, labels = sample_from_sets(cohort, sets, match, case_strata)
        return cls(drawn, match, case_strata, labels)

    @classmethod
    def from_flags(
        cls,
        data: pd.DataFrame,
        case: str = "case",
        control: str = "control",
        *,
        controls: int,
        match: Match | None = None,
        case_strata: str | None = None,
        id: str = "id",
        time: str = "time",
        event: str = "event",
        entry: str | None = None,
    ) -> "Study":
        """Describe a sample drawn elsewhere, of which only the cases and controls are known.

        Such a study cannot be perturbed; fit it with ``variance="analytic"``.

        Parameters
        ----------
        data : DataFrame
            The whole cohort, a row per person.
        case, control : str
            Columns that are 1 for those ever drawn as a case, and as a control.
        controls : int
            Controls per case. A smaller pool is taken to have been drawn whole.
        match, case_strata, id, time, event, entry
            As in `sample`.
        """
        cohort, match = Cohort(data, id, time, event, entry), check_match(match)
        controls = check_count("controls", controls, most=MAX_ROWS)
        drawn = sample_from_flags(cohort, case, control, controls, match, case_strata)
        return cls(drawn, match, case_strata)

    @classmethod
    def full_cohort(
        cls,
        data: pd.DataFrame,
        *,
        id: str = "id",
        time: str = "time",
        event: str = "event",
        entry: str | None = None,
    ) -> "Study":
        """Give everyone weight 1: the analysis that a sample tries to recover."""
        return cls(whole_cohort(Cohort(data, id, time, event, entry)), {}, None)

    def weights(self, method: str = "zhou") -> pd.Series:
        """Return everyone's weight, by id; it is 0 for the unsampled.

        Parameters
        ----------
        method : {"zhou", "samuelsen", "horvitz-thompson"}
        """
        return self._sample.cohort.by_id(self._sample.weights(method), method)

    def diagnostics(self) -> Diagnostics:
        """Return the groups, the spread of the weights, and who could not have been sampled."""
        return diagnose(self._sample)

    @property
    def case_probability(self) -> pd.Series:
        """The realised case fraction of each event's stratum, by id; 0 for a non-event."""
        return self._sample.cohort.by_id(self._sample.case_probability, "case_probability")

    @property
    def control_probability(self) -> pd.Series:
        """Everyone's chance of being drawn as a control, given the cases, by id."""
        return self._sample.cohort.by_id(self._sample.control_probability, "control_probability")

    @property
    def members(self) -> pd.DataFrame:
        """Everyone's part, by id: ``event``, ``case``, ``control`` and ``times_drawn``.

        The last is missing for a study from flags.
        """
        drawn, cohort = self._sample, self._sample.cohort
        times = np.full(len(cohort), np.nan)
        if drawn.draws is not None:
            times = np.bincount(drawn.draws.person, minlength=len(cohort))
        parts = {"event": cohort.event, "case": drawn.case, "control": drawn.control}
        return pd.DataFrame(
            {k: cohort.by_id(v, k) for k, v in (parts | {"times_drawn": times}).items()}
        )

    @property
    def sets(self) -> pd.DataFrame:
        """A row per member of each set, in order of time: ``set``, ``id`` and ``case``."""
        sets, draws = self._risk_sets(), self._sample.draws
        if draws is None:
            raise InputError("A study from flags does not know which control is in which set.")
        cases = np.flatnonzero(sets.case)
        number, people = np.r_[sets.rule.own[cases], draws.set], np.r_[cases, draws.person]
        order = np.argsort(number, kind="stable")
        return pd.DataFrame(
            {
                "set": self._labels[number[order]],
                "id": self._sample.cohort.ids(people[order]),
                "case": (order < len(cases)).astype(int),
            }
        )

    @property
    def risk_sets(self) -> pd.DataFrame:
        """A row per set: its ``time``, and the numbers of ``cases``, ``pool`` and ``controls``."""
        sets = self._risk_sets()
        columns = {
            "time": sets.time,
            "cases": np.bincount(sets.rule.own[sets.case]),
            "pool": sets.pool,
            "controls": self._sample.set_sizes,
        }
        return pd.DataFrame(columns, index=self._labels.rename("set"))

    def _risk_sets(self) -> RiskSets:
        if self._sample.sets is None:
            raise InputError("A full cohort has no sets. Draw some with sample().")
        return self._sample.sets

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        drawn, events = self._sample, self._sample.cohort.event.sum()
        cohort = f"cohort of {len(drawn.cohort):,} people with {events:,} events"
        if drawn.sets is None:
            return f"Full {cohort}", {}, []
        cases = drawn.case.sum()
        strata = f", drawn within {self.case_strata}" if self.case_strata else ""
        calipers = [f"{k} within {v:g}" if v else f"{k} exactly" for k, v in self.match.items()]
        lines = [
            f"Nested case-control study in a {cohort}",
            f"{cases:,} cases ({cases / events:.1%} of the events{strata}); "
            f"{(drawn.case | drawn.control).sum():,} distinct people sampled",
            f"{drawn.set_sizes.sum():,} controls in {len(drawn.sets):,} sets, "
            + (f"matched on {', '.join(calipers)}" if calipers else "unmatched"),
        ]
        return "\n".join(lines), {}, []


def sample(
    data: pd.DataFrame,
    case_fraction: float | Mapping[Any, float] = 1.0,
    controls: int = 1,
    *,
    match: Match | None = None,
    case_strata: str | None = None,
    seed: int | None = None,
    id: str = "id",
    time: str = "time",
    event: str = "event",
    entry: str | None = None,
) -> Study:
    """Draw a nested case-control study in which only some of the events become cases.

    Someone is eligible as a control for a case at time ``t`` if ``entry < t <= time`` and they are
    within every caliper. They may be drawn for several cases, and may later have the event.

    Parameters
    ----------
    data : DataFrame
        The whole cohort, a row per person.
    case_fraction : float, or dict of stratum to float
        ``round(case_fraction * events)`` events are drawn as cases, without replacement.
    controls : int
        Controls per case. A smaller pool is drawn whole.
    match : dict of column to caliper, optional
        A caliper is inclusive; 0 asks for an exact match, and serves text columns.
    case_strata : str, optional
        Draw the cases within each level of this column.
    seed : int, optional
    id, time, event : str
        Columns of the id, the end of follow-up, and 1 for an event or 0 for censoring.
    entry : str, optional
        Column of the start of follow-up, for delayed entry.

    Examples
    --------
    >>> from nccmethods import simulate_cohort
    >>> study = sample(simulate_cohort(2000, seed=1), 0.5, 3, match={"M1": 0}, seed=1)
    >>> list(study.sets)
    ['set', 'id', 'case']
    """
    cohort, match = Cohort(data, id, time, event, entry), check_match(match)
    controls = check_count("controls", controls, most=MAX_ROWS)
    # A stream of its own: the same seed may also have simulated the cohort.
    rng = np.random.default_rng(np.random.SeedSequence(check_seed(seed), spawn_key=(1,)))
    drawn = draw_sample(cohort, case_fraction, controls, match, case_strata, rng)
    return Study(drawn, match, case_strata)
