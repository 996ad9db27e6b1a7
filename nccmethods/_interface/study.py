"""The public face of a sample: `Study`, and `sample` to draw one."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Ints
from .._base.display import Display
from .._base.errors import MAX_ROWS, InputError, check_count, check_seed
from .._method import sampling
from .._method.cohort import Cohort
from .._method.eligibility import check_match
from .._method.outcome import Outcome
from .._method.risk_sets import RiskSets
from .._method.sample import Sample
from .._method.sampling import Match
from .._method.weights import METHODS
from .design import Design
from .diagnostics import Diagnostics, diagnose
from .subgroups import narrow


class Study(Display):
    """A cohort and the nested case-control sample drawn from it.

    Make one with `sample`, `Study.from_sets`, `Study.from_flags`, `Study.from_probabilities` or
    `Study.full_cohort`. Always declare the cohort, the time scale and the event as they were when
    the sample was drawn. `estimate_weights`, `complete_cases`, `subset` and `with_outcome` then
    each return a new study, and can be chained.

    Attributes
    ----------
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
        self._design = Design(_sample, Outcome.of_design(_sample.cohort))
        self._labels = pd.RangeIndex(1, len(_sample.set_sizes) + 1) if _labels is None else _labels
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
            The whole cohort: a row for everyone who was eligible to be drawn.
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
        drawn, labels = sampling.sample_from_sets(cohort, sets, match, case_strata)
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

        Its design's weights cannot be perturbed; fit it with ``variance="analytic"``.

        Parameters
        ----------
        data : DataFrame
            The whole cohort: a row for everyone who was eligible to be drawn.
        case, control : str
            Columns that are 1 for those ever drawn as a case, and as a control.
        controls : int
            Controls per case. A smaller pool is taken to have been drawn whole.
        match, case_strata, id, time, event, entry
            As in `sample`.
        """
        cohort, match = Cohort(data, id, time, event, entry), check_match(match)
        controls = check_count("controls", controls, most=MAX_ROWS)
        drawn = sampling.sample_from_flags(cohort, case, control, controls, match, case_strata)
        return cls(drawn, match, case_strata)

    @classmethod
    def from_probabilities(
        cls,
        data: pd.DataFrame,
        probability: str = "probability",
        sampled: str = "sampled",
        *,
        id: str = "id",
        time: str = "time",
        event: str = "event",
        entry: str | None = None,
    ) -> "Study":
        """Describe any sample whose inclusion probabilities you know, such as a case-cohort study.

        Each sampled person has weight 1 / probability. The variance takes people to have been
        sampled independently, which overstates that of a risk if the number drawn was fixed;
        `estimate_weights` removes the excess.

        Parameters
        ----------
        data : DataFrame
            The whole cohort, a row per person. The sampled rows alone give the Cox model and its
            risks, but not the measures of accuracy.
        probability : str
            Column of each person's chance of being in the sample, by whatever route. In a
            case-cohort study it is 1 for an event, and the subcohort's fraction for the others.
            With frequency matching it is the share drawn of each group's non-events.
            It may be missing for the unsampled.
        sampled : str
            Column that is 1 for everyone in the sample, cases included.
        id, time, event, entry
            As in `sample`.

        Examples
        --------
        >>> data = pd.DataFrame({"id": list("abc"), "time": [1, 2, 3], "event": [1, 0, 0]})
        >>> data = data.assign(p=[1, 0.5, 0.5], assayed=[1, 0, 1])
        >>> Study.from_probabilities(data, probability="p", sampled="assayed").weights().tolist()
        [1.0, 0.0, 2.0]
        """
        cohort = Cohort(data, id, time, event, entry)
        return cls(sampling.sample_from_probabilities(cohort, probability, sampled), {}, None)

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
        return cls(sampling.whole_cohort(Cohort(data, id, time, event, entry)), {}, None)

    def estimate_weights(self, formula: str | None = None) -> "Study":
        """Estimate the non-events' inclusion probabilities from who was really drawn.

        Use this when matching was fine, or the controls were not drawn exactly as declared. The
        model is a logistic regression of "ever drawn as a control" on the design's non-events.
        The events keep their weights, and both variances allow for the estimation.

        Parameters
        ----------
        formula : str, optional
            Terms known for every non-event, fitted as they stand. The default model holds the
            time at risk, the matching columns and their interactions.

        Examples
        --------
        >>> from nccmethods import simulate_cohort
        >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 2, match={"Z": 0.002}, seed=1)
        >>> for each in (study, study.estimate_weights()):  # the share of the cohort represented
        ...     print(f"{each.weights().sum() / 5000:.1f}")
        0.1
        0.9
        """
        return self._with(self._design.with_estimated_weights(formula))

    def complete_cases(self, columns: str | Sequence[str], model: str | None = None) -> "Study":
        """Let the sampled people with a value in every column stand for those without.

        Values are taken to be missing at random, given the design's event status and ``model``.

        Parameters
        ----------
        columns : str or list of str
            The assays that may have failed.
        model : str, optional
            Terms known for every sampled person on which failure may depend, as in
            ``"age + C(plate)"``. A logistic regression is fitted to events and non-events apart.
        """
        names = [columns] if isinstance(columns, str) else list(np.ravel(columns).tolist())
        if not names:
            raise InputError("Name the columns whose assays may have failed, as in ['B'].")
        return self._with(self._design.with_assays(names, model))

    def subset(self, who: str | pd.Series) -> "Study":
        """Analyse a subgroup, with the weights and the design of the whole study.

        Do not filter the cohort instead: it must hold everyone who could have been drawn, or the
        risk sets, and so the weights, are wrong. A subgroup must be defined by what was known at
        entry. A fit warns if it depends on the outcome, unless it is a lag such as ``"time > 2"``
        on time on study.

        Parameters
        ----------
        who : str or Series
            A condition such as ``"age > 60"``, which is evaluated as code, or a boolean Series
            indexed by id. It may be unknown for people who carry no weight. A value that all
            the unsampled share, such as the False of ``data["B"] > 0``, counts as unknown.
        """
        outcome = narrow(self._design.outcome, who, self._design.weighting())
        return self._with(self._design.with_outcome(outcome))

    def with_outcome(
        self,
        *,
        time: str | None = None,
        event: str | None = None,
        entry: str | None = None,
        competing: str | None = None,
    ) -> "Study":
        """Analyse another endpoint, longer follow-up or another time scale, with the same weights.

        Parameters
        ----------
        time, event, entry : str, optional
            Columns known for the whole cohort. What is not named stays, except that a new
            ``time`` starts at 0 unless ``entry`` is given too. A later ``entry`` gives a lag:
            those who had left by then are not at risk, and the others keep their weights.
        competing : str, optional
            Column that is 1 if follow-up ended with a competing event, such as death from another
            cause. Risks are then cumulative incidences.
        """
        outcome = self._design.outcome.changed_to(
            time=time, event=event, entry=entry, competing=competing
        )
        return self._with(self._design.with_outcome(outcome))

    def weights(self, method: str = "zhou") -> pd.Series:
        """Return everyone's weight, by id, in a subgroup or not; it is 0 for the unsampled.

        Parameters
        ----------
        method : {"zhou", "samuelsen", "horvitz-thompson"}
        """
        return self._design.sample.cohort.by_id(self._design.weighting(method).weights, method)

    def diagnostics(self) -> Diagnostics:
        """Return the check of the design, the weights, and how well they represent the cohort."""
        weightings = {method: self._design.weighting(method) for method in METHODS}
        return diagnose(weightings, self._design.outcome, self._design.check())

    @property
    def data(self) -> pd.DataFrame:
        """The study's own copy of the cohort, which the studies derived from it share.

        You may add a column to it, or transform a marker. Its rows, ids and follow-up must stay as
        they are: a fit is refused once they have changed.
        """
        return self._design.sample.cohort.table

    @data.setter
    def data(self, _: pd.DataFrame) -> None:
        raise InputError(
            "A study's data cannot be replaced, because its weights were worked out from them. "
            "Add or change one column, as in study.data['logB'] = ..., or make a new study, as in "
            "Study.from_sets(new_data, study.sets, match=study.match)."
        )

    @property
    def case_probability(self) -> pd.Series:
        """The realised case fraction of each event's stratum, by id; 0 for a non-event."""
        return self._design.sample.cohort.by_id(
            self._design.sample.case_probability, "case_probability"
        )

    @property
    def control_probability(self) -> pd.Series:
        """Everyone's chance of being drawn as a control, by id: the design's, or as estimated."""
        return self._design.sample.cohort.by_id(
            self._design.weighting().probability, "control_probability"
        )

    @property
    def members(self) -> pd.DataFrame:
        """Everyone's part, by id: ``event``, ``case``, ``control`` and ``times_drawn``.

        The last is missing for a study from flags or from probabilities. The event is the design's.
        """
        drawn, cohort = self._design.sample, self._design.sample.cohort
        times = np.full(len(cohort), np.nan)
        if drawn.draws is not None and (drawn.sets is not None or drawn.whole):
            times = np.bincount(drawn.draws.person, minlength=len(cohort))
        parts: dict[str, np.ndarray] = {
            "event": cohort.event,
            "case": drawn.case,
            "control": drawn.control,
        }
        parts["times_drawn"] = times
        return pd.DataFrame({name: cohort.by_id(values, name) for name, values in parts.items()})

    @property
    def sets(self) -> pd.DataFrame:
        """A row per member of each set, in order of time: ``set``, ``id`` and ``case``."""
        number, people, case = self._set_members()
        ids = self._design.sample.cohort.ids(people)
        return pd.DataFrame({"set": self._labels[number], "id": ids, "case": case.astype(int)})

    @property
    def risk_sets(self) -> pd.DataFrame:
        """A row per set: its ``time``, and the numbers of ``cases``, ``pool`` and ``controls``."""
        sets = self._risk_sets()
        columns = {
            "time": sets.time,
            "cases": np.bincount(sets.rule.own[sets.case]),
            "pool": sets.pool,
            "controls": self._design.sample.set_sizes,
        }
        return pd.DataFrame(columns, index=self._labels.rename("set"))

    def _with(self, design: Design) -> "Study":
        design.weighting()  # so that a mistake shows at once
        study = copy.copy(self)
        study._design = design
        return study

    def _set_members(self) -> tuple[Ints, Ints, Flags]:
        """Return, for each member of each set, the set's number, the person, and if a case."""
        sets, draws = self._risk_sets(), self._design.sample.draws
        if draws is None:
            raise InputError("A study from flags does not know which control is in which set.")
        cases = np.flatnonzero(sets.case)
        number = np.concatenate([sets.rule.own[cases], draws.set])
        people = np.concatenate([cases, draws.person])
        order = np.argsort(number, kind="stable")
        return number[order], people[order], order < len(cases)

    def _risk_sets(self) -> RiskSets:
        if self._design.sample.sets is None:
            what = "A full cohort" if self._design.sample.whole else "A study from probabilities"
            raise InputError(f"{what} has no sets. Draw some with sample(), or use from_sets().")
        return self._design.sample.sets

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        lines = [self._design_in_words(), *self._design.outcome.in_words()]
        if self._design.selection is not None:
            terms = ", ".join(map(str, self._design.selection.terms))
            lines.append(f"The non-events' inclusion probabilities are estimated from: {terms}")
        if self._design.assays:
            lines.append(f"Analysed with {self._design.weighting().label}")
        return "\n".join(lines), {}, []

    def _design_in_words(self) -> str:
        drawn, events = self._design.sample, self._design.sample.cohort.event.sum()
        cohort = f"cohort of {len(drawn.cohort):,} people with {events:,} events"
        if drawn.whole:
            return f"Full {cohort}"
        if drawn.sets is None:
            size = (drawn.case | drawn.control).sum()
            return f"Sample of {size:,} with given inclusion probabilities, from a {cohort}"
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
        return "\n".join(lines)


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
        A caliper is inclusive; 0 asks for an exact match, and serves text columns. That of a
        date is in days.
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
    drawn = sampling.draw_sample(cohort, case_fraction, controls, match, case_strata, rng)
    return Study(drawn, match, case_strata)
