"""What to look at in a sample before trusting its weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats
from .._base.display import Display
from .plausibility import design_warnings
from .sample import Sample
from .weights import METHODS

# Above this share of unreachable non-events, the user is warned and not only told.
UNREACHABLE_WARNING = 0.05


@dataclass(frozen=True, repr=False)
class Diagnostics(Display):
    """The state of a study's weights.

    Attributes
    ----------
    summary : Series
        Counts of people and sets, and the shares who could never have been sampled.
    groups : DataFrame
        The groups of the paper's Table 1: how many people, and their mean under each weight.
    weights : DataFrame
        For each weight: the number of people who carry it, its total, its spread, and Kish's
        effective sample size, for everyone and for the events.
    warnings : list of str
    """

    summary: pd.Series
    groups: pd.DataFrame
    weights: pd.DataFrame
    warnings: list[str]

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        tables = {
            "Design": self.summary.to_frame(""),
            "Groups and their mean weight": self.groups,
            "Spread of the weights": self.weights.astype(object).T,
        }
        return "Diagnostics of the sample", tables, self.warnings


def diagnose(sample: Sample) -> Diagnostics:
    """Describe a sample and its weights."""
    weights = {method: sample.weights(method) for method in METHODS}
    event, case = sample.cohort.event, sample.case
    roles = {
        "event cases": case,
        "event controls": event & ~case & sample.control,
        "non-event controls": ~event & sample.control,
        "unsampled": ~case & ~sample.control,
    }
    groups = pd.DataFrame(
        [
            {"people": who.sum()} | {name: _mean(w[who]) for name, w in weights.items()}
            for who in roles.values()
        ],
        index=list(roles),
    )
    spread = pd.DataFrame([_spread(w, event) for w in weights.values()], index=list(weights))
    summary = _summary(sample)
    return Diagnostics(summary, groups, spread, _warnings(sample, summary))


def _summary(sample: Sample) -> pd.Series:
    event, case, sizes = sample.cohort.event, sample.case, sample.set_sizes
    unreachable = sample.control_probability == 0
    summary = {
        "cohort": len(event),
        "events": int(event.sum()),
        "cases": int(case.sum()),
        "case fraction": float(case.sum() / event.sum()),
        "sampled": int((case | sample.control).sum()),
        "sets": len(sizes),
        "controls drawn": int(sizes.sum()),
        "short sets": int(sample.short_sets.sum()),
        "sets without a control": int((sizes == 0).sum()),
        "unreachable share of cohort": _mean(unreachable & ~event),
        "unreachable share of non-events": _unreachable_share(sample),
        "unreachable share of events (Samuelsen)": _mean((unreachable & ~case)[event]),
    }
    return pd.Series(summary, dtype=object)


def _unreachable_share(sample: Sample) -> float:
    """Return the share of the non-events who were eligible for no case."""
    return _mean(sample.control_probability[~sample.cohort.event] == 0)


def weight_warnings(sample: Sample) -> list[str]:
    """Return the warnings that bear on every estimate from the sample, and so on each fit."""
    warnings = []
    if (share := _unreachable_share(sample)) > UNREACHABLE_WARNING:
        warnings.append(
            f"{share:.1%} of the non-events were eligible for no case, so they could never have "
            "been sampled and no weight stands for them. Absolute risks and accuracy measures "
            "may be biased."
        )
    lone = (np.bincount(sample.stratum, sample.case) == 1)[sample.stratum]
    if count := (lone & sample.case & (sample.case_probability < 1)).sum():
        warnings.append(
            f"In {count:,} strata a single case stands for several events. Standard errors cannot "
            "see the variation among those events and will be too small: merge strata."
        )
    return warnings


def _warnings(sample: Sample, summary: pd.Series) -> list[str]:
    warnings = design_warnings(sample) + weight_warnings(sample)
    if short := summary["short sets"]:
        warnings.append(
            f"{short:,} of {summary['sets']:,} sets have fewer controls than the others. The "
            "weights use the number really drawn."
        )
    return warnings


def _spread(weights: Floats, event: Flags) -> dict[str, float]:
    positive = weights[weights > 0]
    return {
        "people": len(positive),
        "total": positive.sum(),
        "min": positive.min(),
        "median": float(np.median(positive)),
        "max": positive.max(),
        "effective size": _effective_size(positive),
        "effective events": _effective_size(weights[event]),
    }


def _effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def _mean(values: Floats | Flags) -> float:
    return float(values.mean()) if len(values) else np.nan
