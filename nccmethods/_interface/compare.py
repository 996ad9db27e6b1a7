"""The added value of a marker: paired differences in accuracy between two fits of one study."""

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.errors import InputError
from .._method.analysis import Influence
from .fit import Fit
from .uncertainty import variance_of


def compare(fit: Fit, reference: Fit) -> pd.DataFrame:
    """Return the differences in accuracy between two fits, with paired intervals.

    The variance is found as ``fit`` found its own. If the models are nested and the marker adds
    nothing, the difference in AUC is not normal, and its interval almost always holds 0: to test
    for any effect at all, use the marker's coefficient.

    Parameters
    ----------
    fit, reference : Fit
        Of the same study, with the same kind of weight, horizon, and rule for the cutoff.

    Returns
    -------
    DataFrame
        A row per measure that both have: its value under ``fit`` and ``reference``, and the
        ``estimate``, ``se``, ``lower`` and ``upper`` of the first minus the second.
        ``attrs["failed_perturbations"]`` counts the draws in which either fit failed.

    Examples
    --------
    >>> from nccmethods import fit_cox, sample, simulate_cohort
    >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 3, seed=1)
    >>> both, clinical = (fit_cox(study, f, 1.0, variance="analytic") for f in ("Z + B", "Z"))
    >>> compare(both, clinical).index.tolist()
    ['AUC', 'TPR', 'FPR', 'PPV', 'NPV', 'Brier', 'O/E']
    """
    _check_comparable(fit, reference)
    fits, options = (fit, reference), fit._uncertainty
    names = [n for n in fit.accuracy.index if n in reference.accuracy.index and n != "cutoff"]
    ours, theirs = (
        each._workings.size + each.accuracy.index.get_indexer(pd.Index(names)) for each in fits
    )

    def difference(first: Floats, second: Floats) -> Floats:
        return first[:, ours] - second[:, theirs]

    analyses = [each._analysis for each in fits]
    variance: Floats = np.full(len(names), np.nan)
    failed = 0
    if options.variance == "perturbation":
        draws = difference(*options.perturb(analyses))
        variance, failed = variance_of(draws), int(np.isnan(draws[:, 0]).sum())
    elif options.variance == "analytic":
        influence = Influence(*map(difference, *(each.influence for each in analyses)))
        variance = analyses[0].variances(influence)
    table = options.table(names, difference(*(a.point.values.T for a in analyses))[0], variance)
    table.insert(0, "reference", reference.accuracy["estimate"])
    table.insert(0, "fit", fit.accuracy["estimate"])
    table.attrs["failed_perturbations"] = failed
    return table


def _check_comparable(fit: Fit, reference: Fit) -> None:
    if not (isinstance(fit, Fit) and isinstance(reference, Fit)):
        raise InputError("compare takes two results of fit_cox, fit_glm or evaluate_score.")
    if fit.study is not reference.study:
        raise InputError("Paired differences need the same people. Fit both to one Study object.")
    settings = []
    for each in (fit, reference):
        accuracy = each._accuracy("Differences in accuracy")
        cutoff = round(float(each.accuracy["estimate"]["cutoff"]), 10)
        target = f"fpr={accuracy.fpr:g}" if np.isnan(accuracy.tpr) else f"tpr={accuracy.tpr:g}"
        high = target if np.isnan(accuracy.threshold) else f"cutoff={cutoff:g}"
        settings.append(
            (f"weights={each._analysis.weighting.method!r}", f"horizon={each.horizon!r}", high)
        )
    for ours, theirs in zip(*settings, strict=True):
        if ours != theirs:
            raise InputError(f"One fit has {ours} and the other {theirs}. Give both the same.")
