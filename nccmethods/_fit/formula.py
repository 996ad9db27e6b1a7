"""From a formula and rows of data to a matrix of finite numbers, or to a clear error."""

import functools
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError

from .._arrays import Floats
from .._checks import MAX_TERMS, InputError, require_columns, some

# A name in backticks, in Q("..."), or bare; the last not as a function, keyword or quoted text.
NAME = re.compile(
    r"""`([^`]*)`|\bQ\(["'](.*?)["']\)|"[^"]*"|'[^']*'|([\w.]++)(\s*(?:\(|=(?!=)))?"""
)


class Design:
    """A formula's columns, the intercept first, as they were learnt from some rows.

    ``need`` ends the message about a missing value, by saying why it is needed.
    """

    def __init__(self, formula: str, rows: pd.DataFrame, need: str):
        if not isinstance(formula, str) or not formula.strip():
            raise InputError(f"A formula is text that lists terms, as 'Z + B'; got {formula!r}.")
        self.formula, parsed = formula, _parse(formula)
        factors = [factor for term in parsed for factor in term.factors]
        plain = [factor.expr for factor in factors if factor.eval_method.value == "lookup"]
        self.columns = list(dict.fromkeys([*plain, *_mentioned(formula, rows.columns)]))
        data = _usable(rows, self.columns, need, "the data")
        self.levels = {c: set(data[c]) for c in self.columns if self._is_categorical(data[c])}
        self._check_width(parsed)
        self.matrix, self._spec = self._evaluate(ModelSpec(parsed, na_action="ignore"), data, rows)
        self.names = list(self._spec.column_names)
        self._check_terms(len(self.names) - 1)

    def apply(self, rows: pd.DataFrame) -> Floats:
        """Return the matrix of other rows."""
        data = _usable(rows, self.columns, "A prediction needs every term.", "the new data")
        for column, levels in self.levels.items():
            _refuse(
                ~data[column].isin(levels).to_numpy(),
                data,
                f"Column {column!r} holds a category that the fit has not seen",
                f"It knows {some(sorted(levels, key=str), 12)}.",
            )
        for column in set(self.columns) - set(self.levels):
            if data[column].dtype.kind not in "biuf":
                raise InputError(f"Column {column!r} must hold numbers, as it did in the fit.")
        return self._evaluate(self._spec, data, rows)[0]

    def _is_categorical(self, column: pd.Series) -> bool:
        wrapped = rf"\bC\(\s*`?{re.escape(str(column.name))}`?\s*[,)]"
        if isinstance(column.dtype, pd.CategoricalDtype) or re.search(wrapped, self.formula):
            return True
        if column.dtype != object:
            return False
        text = pd.to_numeric(column, errors="coerce").isna().to_numpy()
        if text.mean() < 0.5:
            _refuse(
                text if text.any() else ~text,
                column,
                f"Column {column.name!r} holds numbers, but text such as "
                f"{column.iloc[text.argmax()]!r}",
                f"Replace it by a number, or write C({column.name}) if these are categories.",
            )
        return True

    def _check_width(self, parsed: SimpleFormula) -> None:
        """Refuse too many categories before a matrix of them is made."""
        total = 0
        for term in parsed:
            quoted = (f"`{f.expr}`" if f.expr in self.levels else f.expr for f in term.factors)
            named = _mentioned(" ".join(quoted), self.levels)
            total += math.prod(len(self.levels[column]) - 1 for column in named)
        self._check_terms(total - 1)

    def _check_terms(self, count: int) -> None:
        if count > MAX_TERMS:
            sizes = some(f"{name!r} has {len(v):,} categories" for name, v in self.levels.items())
            raise InputError(
                f"The formula {self.formula[:200]!r} has {count:,} terms or more; the limit is "
                f"{MAX_TERMS}. Drop terms or merge categories{f' ({sizes})' if sizes else ''}."
            )

    def _evaluate(
        self, spec: ModelSpec, data: pd.DataFrame, rows: pd.DataFrame
    ) -> tuple[Floats, ModelSpec]:
        for column, levels in self.levels.items():
            if len(levels) == 1:
                raise InputError(f"Column {column!r} is constant on the rows used. Remove it.")
        try:
            with np.errstate(all="ignore"):
                found = spec.get_model_matrix(data.reset_index(drop=True), {}, output="numpy")
            matrix = np.ascontiguousarray(found, float)
        except (FormulaicError, ValueError, TypeError) as error:
            if unknown := re.search(r"name '(\w+)' is not defined", str(error)):
                require_columns(rows, [unknown[1]])
            raise InputError(f"Cannot evaluate the formula {self.formula!r}: {error}") from None
        for name, finite in zip(found.model_spec.column_names, np.isfinite(matrix).T, strict=True):
            remedy = "Correct the values, or choose a transform that is defined for them."
            _refuse(~finite, data, f"Term {name!r} is not a finite number", remedy)
        return matrix, found.model_spec


@functools.lru_cache(maxsize=64)
def _parse(formula: str) -> SimpleFormula:
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {formula!r}: {reason}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"Give only the terms, as in 'Z + B'; got {formula!r}. The study knows the outcome."
        )
    if "1" not in parsed:
        raise InputError(f"Remove the '- 1' or '0' from {formula!r}: the baseline must stay free.")
    return parsed


def _mentioned(formula: str, columns: Iterable[Any]) -> list[str]:
    """Return the columns that a formula names, also inside transforms."""
    names = set()
    for ticked, quoted, bare, called in NAME.findall(formula):
        names |= {ticked, quoted, "" if called else bare}
        if "." in bare:
            names.add(bare.split(".")[0])
    return [column for column in columns if column and column in names]


def _usable(rows: pd.DataFrame, columns: list[str], need: str, what: str) -> pd.DataFrame:
    """Return complete columns, in the types that formulaic reads as intended."""
    require_columns(rows, columns, what)
    data = {}
    for name in columns:
        column = rows[name]
        _refuse(column.isna().to_numpy(), rows, f"Column {name!r} is missing", need)
        if column.dtype.kind in "mM":
            raise InputError(f"Column {name!r} holds dates or durations. Convert it to numbers.")
        if isinstance(column.dtype, pd.CategoricalDtype):
            data[name] = column.cat.remove_unused_categories()
            continue
        values = np.asarray(column)
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            values = np.asarray(pd.Series(values).infer_objects())
        # A small integer type would overflow in a square without a word.
        dtype = {"i": np.int64, "u": np.int64, "f": float, "b": bool}.get(values.dtype.kind, object)
        data[name] = pd.Series(values, rows.index, dtype)
    return pd.DataFrame(data, index=rows.index)


def _refuse(bad: np.ndarray, rows: pd.DataFrame | pd.Series, problem: str, remedy: str) -> None:
    if bad.any():
        label = "row" if rows.index.name is None else "id"
        raise InputError(f"{problem} for {label} {some(rows.index[bad])}. {remedy}")
