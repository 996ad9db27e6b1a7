"""Whether the weighted and the conditional estimates of a marker's effect clearly disagree.

They do if they differ by more than chance explains. They come from the same people, so that test
allows for their correlation. It has little power, so a weighted ratio that is merely the weaker
also counts, if the marker is alike within sets, as it is when each set has a plate of its own.
"""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._base.errors import InputError, Note
from .._interface.conditional import fit_conditional
from .._interface.conditional_members import of_study
from .._interface.fitting import fit_cox
from .._interface.internals import fitted_terms
from .._interface.study import Study
from ._blocks import listing, ratio
from ._formulas import SPLINE, joined, quoted, readable, terms_of, within_sets

# The chance that a correct study is said to disagree.
FALSE_ALARM = 0.01
# A difference below this share of the larger log ratio is of no account, however large the study.
SMALLEST_SHARE = 0.1
# The correlation of the estimates is itself estimated, and near 1 a small error would matter.
HIGHEST_CORRELATION = 0.85
# A marker is alike within sets if its correlation there passes both of these, the second in SEs.
ALIKE, ALIKE_Z = 0.1, 3.0

# Kinds of note on sets that were drawn so that the conditional ratio is the one in doubt.
BIASED_SETS = ("cases never controls", "survivors as controls")

PLATES = (
    "Differences between plates cancel within a set, but the weighted analysis compares people "
    "across sets, so they act as measurement error and pull its ratio towards 1. If that is the "
    "cause, trust the conditional ratio, and correct the marker for its plate or batch before "
    "relying on the weighted ratios, risks or accuracy."
)


class Agreement:
    """The two fits of one formula, and a ``table`` of the coefficients of its markers."""

    def __init__(self, study: Study, formula: str, markers: Collection[str], weights: str):
        self.weighted = fit_cox(study, formula, weights=weights, variance="analytic")
        self.conditional = fit_conditional(study, within_sets(formula, study.match))
        self.match = study.match
        members = of_study(study)
        terms = fitted_terms(self.conditional)
        complete = members.rows[terms.columns].notna().all(axis=1).to_numpy()
        self.rows = members.rows[complete]
        self.case = members.case[complete]
        self.set = pd.factorize(members.set[complete])[0]
        self.x = pd.DataFrame(terms.matrix, columns=terms.names)
        self.of_markers = [
            name
            for term, uses in terms.uses.items()
            if uses & (set(markers) - set(study.match))
            for name in terms.names[terms.slices[term]]
        ]
        a = self.weighted.coefficients
        b = self.conditional.coefficients
        names = [n for n in self.of_markers if n in a.index and n in b.index]
        names = [name for name in names if not SPLINE.search(name)]
        a = a.loc[names]
        b = b.loc[names]

        # z = (a - b) / sqrt(se_a^2 + se_b^2 - 2 r se_a se_b), where r is their correlation.
        correlation = self._correlation()[names]
        variance = a["se"] ** 2 + b["se"] ** 2 - 2 * correlation * a["se"] * b["se"]
        gap = a["estimate"] - b["estimate"]
        size = np.maximum(abs(a["estimate"]), abs(b["estimate"]))
        table = pd.DataFrame({"z": gap / np.sqrt(variance), "alike": list(map(self._alike, names))})
        beyond_chance = table["z"].abs() > -ndtri(FALSE_ALARM / 2 / max(len(names), 1))
        weaker = (table["alike"] > 0) & (gap * b["estimate"] < 0)
        table["clear"] = (gap.abs() > SMALLEST_SHARE * size) & (beyond_chance | weaker)
        self.table = table

    def _correlation(self) -> pd.Series:
        """Correlate each set's influence on one fit with that of its members on the other."""
        beta = self.conditional.coefficients["estimate"]
        eta = self.x[beta.index] @ beta
        odds = np.exp(eta - eta.groupby(self.set).transform("max"))
        # Exact for one case in a set, and Breslow's approximation for tied cases.
        expected = odds * (np.bincount(self.set, self.case) / np.bincount(self.set, odds))[self.set]
        scores = self.x[beta.index].mul(self.case - expected, axis=0).groupby(self.set).sum()
        of_sets = scores @ self.conditional.covariance
        influence = self.weighted.influence
        of_people = influence.mul(self.weighted.weights.loc[influence.index], axis=0)
        of_members = of_people.reindex(self.rows.index, fill_value=0).groupby(self.set).sum()
        scale = np.sqrt((of_people**2).sum() * (of_sets**2).sum())
        return pd.Series((of_members * of_sets).sum() / scale).clip(0, HIGHEST_CORRELATION)

    def _alike(self, name: str) -> float:
        """Return a term's correlation within sets, beyond the matching; 0 unless it is clear."""
        exact = [self.rows[k].to_numpy() for k, caliper in self.match.items() if not caliper]
        ranks = [self.rows[k].rank(pct=True) for k, caliper in self.match.items() if caliper]
        known: list[Any] = [self.x.drop(columns=self.of_markers), self.case]
        known += [rank**power for rank in ranks for power in (1, 2, 3)]
        frame = pd.DataFrame(np.column_stack([self.x[name].rank(), *known]))
        values = (frame - frame.groupby(exact or np.zeros(len(frame))).transform("mean")).to_numpy()
        slopes = np.linalg.lstsq(values[:, 1:], values[:, 0], rcond=None)[0]
        left = values[:, 0] - values[:, 1:] @ slopes
        products = np.bincount(self.set, left) ** 2 - np.bincount(self.set, left**2)
        if products.sum() <= ALIKE_Z * np.sqrt((products**2).sum()):
            return 0.0
        sizes = np.bincount(self.set)
        correlation = products.sum() / (sizes * (sizes - 1)).sum() / np.mean(left**2)
        return float(correlation) if correlation > ALIKE else 0.0


def disagreement(study: Study, formula: str, markers: Collection[str], weights: str) -> str:
    """Describe a clear disagreement about a marker, with its likely cause; or return nothing."""
    both = Agreement(study, formula, markers, weights)
    clear = both.table[both.table["clear"]]
    if clear.empty:
        return ""
    name = str(clear["z"].abs().idxmax())
    weighted, conditional = (fit.summary().loc[name] for fit in (both.weighted, both.conditional))
    text = (
        f"The weighted and the conditional analysis disagree about {readable(name)}: the weighted "
        f"Cox model gives a hazard ratio of {ratio(weighted)}, and conditional logistic regression "
        f"{ratio(conditional)}."
    )
    if any(isinstance(note, Note) and note.kind in BIASED_SETS for note in both.conditional.notes):
        return (
            f"{text} The likely cause is the way in which the controls were drawn, which biases "
            "the conditional ratio: see the warning about that."
        )
    alike = clear["alike"][name]
    if alike:
        return (
            f"{text} Its values are more alike within sets than the declared matching explains "
            f"(correlation {alike:.2f}), as happens when each set is assayed on one plate. {PLATES}"
        )
    text += " As both use the same people, that is more than chance explains."
    modelled = set().union(*terms_of(formula).values())
    omitted = {k: caliper for k, caliper in study.match.items() if k not in modelled}
    if omitted:
        text += f" Only the conditional analysis adjusts for the matching on {listing(omitted)}."
        more = joined(
            quoted(k) if width else f"strata({quoted(k)})" for k, width in omitted.items()
        )
        with suppress(InputError):  # A date, say, cannot be a term.
            if not Agreement(study, f"{formula} + {more}", markers, weights).table["clear"].any():
                return (
                    f"{text} The difference is no longer clear when {more} is added to the Cox "
                    "model, so adjust for the matching in the formula."
                )
    return (
        f"{text} Look for matching that was not declared, a ratio that changes with time or is not "
        f"linear in the marker, and sets that were each assayed on one plate. {PLATES}"
    )
