"""The functions that a formula may call.

One that learns from the data, such as a spline's knots, keeps what it learnt in ``_state``, and
uses it again on new rows.
"""

import functools
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from .._base.arrays import Floats, Ints, weighted_quantiles
from .._base.errors import MAX_TERMS, check_count, some

State = dict[str, Any]


def per_sd(values: Any, *, _state: State, _weights: Floats) -> Floats:
    """Centre the values at their weighted mean, and divide by their weighted SD.

    The mean is m = sum(w x) / sum(w), and the variance sum(w (x - m)^2) / (sum(w) - 1).
    """
    x = _numbers(values)
    if not _state and np.isfinite(x).all():
        if np.ptp(x[_weights > 0]) == 0:
            raise ValueError("The values do not vary, so they have no standard deviation.")
        mean = np.average(x, weights=_weights)
        # A weight is the number of people whom a row stands for.
        variance = (_weights * (x - mean) ** 2).sum() / (_weights.sum() - 1)
        _state.update(mean=mean, sd=np.sqrt(variance))
    return (x - _state.get("mean", 0)) / _state.get("sd", 1)


def trend(values: Any, *, _state: State, _weights: Floats) -> Floats:
    """Number the weighted quartiles from 1 to 4. A value at a cut point is in the lower one."""
    x = _numbers(values)
    if not np.isfinite(x).all():
        return np.where(np.isfinite(x), 1, np.nan)
    if not _state:
        cuts = weighted_quantiles(x, _weights, [0.25, 0.5, 0.75])
        if not (np.diff([*cuts, x.max()]) > 0).all():
            raise ValueError(
                f"So many values are tied that the quartiles ({_listed(cuts)}) do not make four "
                "groups. Choose cut points of your own, as in pd.cut(column, [-1, 0, 5, 100])."
            )
        _state["cuts"] = cuts
    return np.searchsorted(_state["cuts"], x) + 1.0


def quartiles(values: Any, *, _state: State, _weights: Floats) -> pd.Series:
    """Make categories of the weighted quartiles, of which the lowest is the reference."""
    codes: Ints = np.nan_to_num(trend(values, _state=_state, _weights=_weights)).astype(int) - 1
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(["Q1", "Q2", "Q3", "Q4"])))


def ns(
    values: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    *,
    _state: State,
) -> Any:
    """Return the natural cubic spline of R's ``ns``: ``df`` columns, linear beyond the bounds."""
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    x = _numbers(values)
    if not _state:
        if (df is None) == (knots is None):
            raise ValueError("Give either df or knots, as in ns(age, df=3).")
        finite = x[np.isfinite(x)]
        low = finite.min() if lower_bound is None else lower_bound
        high = finite.max() if upper_bound is None else upper_bound
        if knots is None:
            levels = np.linspace(0, 1, check_count("df", df, most=100) + 1)[1:-1]
            knots = np.quantile(finite[(low <= finite) & (finite <= high)], levels).tolist()
        _state["knots"] = np.r_[low, np.sort(np.ravel(knots)), high]
        if not (np.diff(_state["knots"]) > 0).all():
            raise ValueError(
                f"The bounds and the knots between them ({_listed(_state['knots'])}) must all "
                "differ, and be in order. Lower df, or give other knots."
            )
    bounds, padded = _state["knots"][[0, -1]], np.pad(_state["knots"], 3, mode="edge")
    # Without the first B-spline there is no intercept. Combine the rest to be straight at the ends.
    rest = np.eye(len(padded) - 4)[:, 1:]
    straight = np.linalg.qr(BSpline(padded, rest, 3)(bounds, nu=2).T, mode="complete")[0][:, 2:]
    spline, inside = BSpline(padded, rest @ straight, 3), np.clip(x, *bounds)
    basis = spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
    return FactorValues(dict(enumerate(basis.T, start=1)), kind="numerical")


def _cubic(name: str, values: Any, *arguments: Any, **options: Any) -> Any:
    """Tell formulaic that unconstrained, these columns add up to 1, so that it leaves one out."""
    basis = TRANSFORMS[name](values, *arguments, **options)  # type: ignore[operator]
    free = options["_state"].get("constraints", "") is None
    return FactorValues(basis, spans_intercept=True, drop_field=1) if free else basis


def _categories(values: Any, *arguments: Any, levels: Any = None, **options: Any) -> Any:
    """Mark values as categories. Refuse ``levels`` that would merge some with the reference."""
    if levels is None and not arguments and not options:
        return pd.Series(getattr(values, "__wrapped__", values), dtype="category")
    if levels is not None:
        _check_size(levels)
        levels = list(levels)
        left_out = set(pd.Series(values).dropna().unique()) - set(levels)
        if left_out:
            raise ValueError(
                f"Its levels leave out {some(sorted(left_out, key=str), 12)}. List every category."
            )
    return TRANSFORMS["C"](values, *arguments, levels=levels, **options)  # type: ignore[operator]


def _b_spline(*arguments: Any, **options: Any) -> Any:
    """Continue the outer polynomials beyond the range of the fit, as R's ``bs`` does."""
    default = {"extrapolation": "extend"} if len(arguments) < 8 else {}
    return TRANSFORMS["bs"](*arguments, **default | options)  # type: ignore[operator]


def _check_size(size: Any) -> None:
    """Refuse a number of columns, or a list of knots or levels, beyond the limit on terms."""
    count = len(size) if isinstance(size, Sized) else size
    if isinstance(count, int | float) and count > MAX_TERMS + 1:
        raise ValueError(f"It asks for {count:,} terms; the limit is {MAX_TERMS}.")


def _limited(function: Any, *arguments: Any, **options: Any) -> Any:
    """Call a function that makes many columns, once it is seen that they are not too many."""
    sizes = [options.get(name) for name in ("df", "knots", "degree", "levels")]
    for size in [*arguments[1:3], *sizes]:
        _check_size(size)
    return function(*arguments, **options)


MANY_COLUMNS = {
    "bs": _b_spline,
    "ns": ns,
    **{name: functools.partial(_cubic, name) for name in ("cr", "cs", "cc")},
    **{name: TRANSFORMS[name] for name in ("poly", "hashed")},
}
WEIGHTED: dict[str, Callable[..., Any]] = {"per_sd": per_sd, "quartiles": quartiles, "trend": trend}
FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: each for name, each in vars(np).items() if isinstance(each, np.ufunc)},
    **{name: functools.partial(_limited, each) for name, each in MANY_COLUMNS.items()},
    **WEIGHTED,
    "pd": pd,
    "C": _categories,
    "of_case": lambda values: values,  # the columns inside it are already the case's
    "exp10": lambda x: 10.0**x,  # formulaic's is the tenth power
}
STATEFUL = {*WEIGHTED, "bs", "ns", "cr", "cs", "cc", "poly", "center", "scale", "standardize"}


def notes_on(states: Mapping[str, State], weights: Floats, among: str) -> list[str]:
    """State the units and cut points that were learnt. ``among`` is whom the weights describe."""
    notes = []
    for call, state in states.items():
        if "sd" in state:
            notes.append(
                f"One unit of {call} is {state['sd']:.4g}, the standard deviation {among}; "
                f"the mean is {state['mean']:.4g}."
            )
        elif "cuts" in state:
            notes.append(f"{call} is cut at {_listed(state['cuts'])}, the quartiles {among}.")
        elif isinstance(state.get("scale"), float) and np.ptp(weights) > 0:
            notes.append(
                f"One unit of {call} is {state['scale']:.4g}, the standard deviation of the "
                "unweighted sample, in which cases are over-represented. For the standard "
                f"deviation {among}, write per_sd() in its place."
            )
    return notes


def _numbers(values: Any) -> Floats:
    if np.ndim(values) != 1 or np.asarray(values).dtype.kind not in "biuf":
        raise ValueError("It needs one column of numbers.")
    return np.asarray(values, float)


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
