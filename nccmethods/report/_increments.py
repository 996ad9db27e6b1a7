"""For what change in a term each ratio is given: a category, 10 mmHg, a doubling, or one SD."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats
from .._interface.inference import Inference
from ._blocks import decimals_for, number
from ._fits import ReportFits
from ._formulas import SPLINE

LOGARITHM = re.compile(r"(?:np\.)?log(2|10|)\((`[^`]+`|\w+)\)")
LOG_OF_TWO = {"": np.log(2), "2": 1.0, "10": np.log10(2)}


class Increment(NamedTuple):
    """The ratio is exp(size * coefficient). ``row`` names it in a table, and ``phrase`` in text.

    ``having`` marks the people in a category, and is None for any other kind of term.
    """

    row: str
    phrase: str
    size: float = 1.0
    having: Flags | None = None


def increments(fits: ReportFits, comparable: bool = False) -> dict[str, Increment]:
    """Return the increment of each of the main model's coefficients that means something alone.

    With ``comparable``, a number for which the labels give no increment is taken per SD.
    """
    terms = fits.terms
    found = {}
    for term, where in terms.slices.items():
        for name, values in zip(terms.names[where], terms.matrix[:, where].T, strict=True):
            if name in fits.main.coefficients.index and not SPLINE.search(name):
                found[name] = _increment(fits, term, name, values, comparable)
    return found


def ratios_of(fit: Inference, chosen: dict[str, Increment]) -> pd.DataFrame:
    """Return ``ratio``, ``lower``, ``upper`` and ``p`` by coefficient; NaN if the fit lacks it."""
    sizes = pd.Series({name: each.size for name, each in chosen.items()}, dtype=float)
    logs = fit.coefficients[["estimate", "lower", "upper"]].reindex(sizes.index)
    with np.errstate(over="ignore"):
        table = logs.mul(sizes, axis=0).apply(np.exp)
    return table.rename(columns={"estimate": "ratio"}).assign(p=fit.summary()["p"])


def _increment(
    fits: ReportFits, term: str, name: str, values: Floats, comparable: bool
) -> Increment:
    labels = fits.labels
    words = labels.coefficient(name)
    if np.isin(values, (0, 1)).all():
        if name not in fits.terms.columns:
            return Increment(words, f"for {words}", having=values == 1)
        level = labels.level(name, fits.data[name].max(), is_flag=True)
        return Increment(level if labels.of(name).name else name, f"for {level}", 1, values == 1)

    # A column that is also in a square or an interaction has no one ratio per increment.
    column, *others = sorted(fits.terms.uses[term])
    if others or sum(column in uses for uses in fits.terms.uses.values()) > 1:
        return Increment(words, f"per unit of {words}")
    if name.startswith("per_sd("):
        scale = labels.term(name.removeprefix("per_sd(").removesuffix(")"))
        return Increment(words, f"per standard deviation of {scale}")

    label = labels.of(column)
    what = labels.name(column)
    if name == column and label.levels and np.ptp(values) == 1:  # two codes, such as 1 and 2
        level = labels.level(column, values.max())
        return Increment(level, f"for {level}", having=values == values.max())
    if name == column and label.per:
        amount = labels.amount(column, f"{label.per:g}")
        return Increment(f"{what}, per {amount}", f"per {amount} of {what}", label.per)
    if comparable:
        mean = np.average(values, weights=fits.weights)
        sd = np.sqrt(fits.weights @ (values - mean) ** 2 / (fits.weights.sum() - 1))
        amount = labels.amount(column, number(sd, decimals_for(sd)))
        row = f"{words}, per SD ({amount})" if name == column else f"{words}, per SD"
        return Increment(row, f"per standard deviation of {words}", sd)
    logarithm = LOGARITHM.fullmatch(name)
    if logarithm:
        size = LOG_OF_TWO[logarithm[1]]
        return Increment(f"{what}, per doubling", f"per doubling of {what}", size)
    if name == column:
        words = labels.with_unit(column)
    return Increment(words, f"per unit of {words}")
