"""From a formula and rows of data to a matrix of finite numbers, or to a clear error."""

import functools
import math
import warnings

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError

from .._base.arrays import Floats
from .._base.checks import MAX_TERMS, InputError, require_columns, some
from .variables import variables


class Terms:
    """A formula's columns, the intercept first, as they were learnt from some rows.

    ``need`` ends the message about a missing value, by saying why it is needed.
    """

    def __init__(self, formula: str, rows: pd.DataFrame, need: str):
        if not isinstance(formula, str) or not formula.strip():
            raise InputError(f"A formula is text that lists terms, as 'Z + B'; got {formula!r}.")
        self.formula, uses, parsed = formula, variables(formula), _parse(formula)
        self.columns = list(dict.fromkeys(name for name, _ in uses))
        data = _usable(rows, self.columns, need, "the data")
        self.levels = {
            name: data[name].drop_duplicates()
            for name in self.columns
            if (name, True) in uses or _holds_categories(data[name])
        }
        if self.levels:
            self._check_width(parsed)
        self.matrix, self._spec = self._evaluate(ModelSpec(parsed, na_action="ignore"), data)
        self.names = list(self._spec.column_names)
        self._check_terms(len(self.names) - 1)
        self._data = data

    def apply(self, rows: pd.DataFrame) -> Floats:
        """Return the matrix of other rows."""
        data = _usable(rows, self.columns, "A prediction needs every term.", "the new data")
        for column, levels in self.levels.items():
            # A category gets the type that it had in the fit: 1 may have been True, or no number.
            places = {level: place for place, level in enumerate(levels)}
            found = np.array([places.get(value, -1) for value in data[column]], int)
            _refuse(
                found < 0,
                data,
                f"Column {column!r} holds a category that the fit has not seen",
                f"It knows {some(sorted(levels, key=str), 12)}.",
            )
            data[column] = levels.iloc[found].set_axis(data.index)
        for column in set(self.columns) - set(self.levels):
            if data[column].dtype.kind not in "biuf":
                raise InputError(f"Column {column!r} must hold numbers, as it did in the fit.")
        if self._pooling_terms:
            raise InputError(
                f"Term {some(self._pooling_terms)} changes with the other rows, so it cannot be "
                "worked out for new data. Use center() or scale(), or write in the number itself."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                return self._evaluate(self._spec, data)[0]
            except DataMismatchWarning as warning:
                raise InputError(
                    f"In the new data, a term of {self.formula!r} has a category that the fit has "
                    "not seen. Leave out the rows beyond the study's range, or merge categories."
                ) from warning

    @functools.cached_property
    def _pooling_terms(self) -> list[str]:
        """Name the terms, such as ``I(Z - Z.mean())``, that differ on a row when it is alone."""
        names = []
        for term, where in self._spec.term_slices.items():
            values = self.matrix[:, where]
            if not values.size or all(f.expr in ("1", *self.columns) for f in term.factors):
                continue
            for row in (values[:, 0].argmin(), values[:, 0].argmax()):
                alone = self._matrix(self._spec, self._data.iloc[[int(row)]])[0][0, where]
                if not np.allclose(alone, values[row], rtol=0, atol=1e-9 * np.abs(values).max()):
                    names.append(repr(str(term)))
                    break
        return names

    def _check_width(self, parsed: SimpleFormula) -> None:
        """Refuse too many categories before a matrix of them is made."""
        total = 0
        for term in parsed:
            named = [
                name
                for factor in term.factors
                for name, declared in (
                    [(factor.expr, True)] if factor.expr in self.columns else variables(factor.expr)
                )
                if declared and name in self.levels
            ]
            total += math.prod(len(self.levels[name]) - 1 for name in named)
        self._check_terms(total - 1)

    def _check_terms(self, count: int) -> None:
        if count > MAX_TERMS:
            sizes = some(f"{name!r} has {len(v):,} categories" for name, v in self.levels.items())
            raise InputError(
                f"The formula {self.formula[:200]!r} has {count:,} terms or more; the limit is "
                f"{MAX_TERMS}. Drop terms or merge categories{f' ({sizes})' if sizes else ''}."
            )

    def _evaluate(self, spec: ModelSpec, data: pd.DataFrame) -> tuple[Floats, ModelSpec]:
        for column, levels in self.levels.items():
            if len(levels) == 1:
                raise InputError(f"Column {column!r} is constant on the rows used. Remove it.")
        matrix, spec = self._matrix(spec, data)
        for name, finite in zip(spec.column_names, np.isfinite(matrix).T, strict=True):
            remedy = "Correct the values, or choose a transform that is defined for them."
            _refuse(~finite, data, f"Term {name!r} is not a finite number", remedy)
        return matrix, spec

    def _matrix(self, spec: ModelSpec, data: pd.DataFrame) -> tuple[Floats, ModelSpec]:
        try:
            with np.errstate(all="ignore"):
                found = spec.get_model_matrix(data.reset_index(drop=True), {}, output="numpy")
            return np.ascontiguousarray(found, float), found.model_spec
        except (FormulaicError, ValueError, TypeError) as error:
            raise InputError(f"Cannot evaluate the formula {self.formula!r}: {error}") from None


@functools.lru_cache(maxsize=64)
def _parse(formula: str) -> SimpleFormula:
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise InputError(f"Cannot read the formula {formula!r}: {reason}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"Give only the terms, as in 'Z + B'; got {formula!r}. The study knows the outcome."
        )
    if "1" not in parsed:
        raise InputError(f"Remove the '- 1' or '0' from {formula!r}: the baseline must stay free.")
    return parsed


def _holds_categories(column: pd.Series) -> bool:
    """Text is categorical, unless most of it is numbers: that is a marker gone wrong."""
    if column.dtype != object:
        return isinstance(column.dtype, pd.CategoricalDtype)
    text = pd.to_numeric(column, errors="coerce").isna().to_numpy()
    if text.mean() < 0.5:
        example = column.iloc[text.argmax()]
        _refuse(
            text if text.any() else ~text,
            column,
            f"Column {column.name!r} holds numbers, but text such as {example!r}",
            f"Replace it by a number, or write C({column.name}) if these are categories.",
        )
    return True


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
