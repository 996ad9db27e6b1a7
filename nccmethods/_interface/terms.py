"""From a formula and rows of data to a matrix of finite numbers, or to a clear error."""

import functools
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError

from .._base.arrays import Floats
from .._base.errors import MAX_TERMS, InputError, refuse_rows, require_columns, some
from .formula import Parsed, parse, variables
from .formula_factors import Expression
from .formula_functions import State, notes_on

# Columns of the data, with rows numbered from 0. Messages name the rows by their `ids`.
Columns = dict[str, pd.Series]
UNDEFINED = "Correct the values, or choose a transform that is defined for them."


class Terms:
    """A formula's columns, the intercept first, as they were learnt from some rows.

    ``need`` ends the message about a missing value, by saying why it is needed. ``per_sd``,
    ``quartiles`` and ``trend`` use the distribution of the rows under ``weights``, which the notes
    call the one ``among`` certain people.

    Attributes
    ----------
    matrix, names
        The values and the name of each column of the model.
    slices, uses : dict
        For each term but the intercept: its columns of the matrix, and those of the data.
    columns, levels
        All the columns of the data that are used, and the values of the categorical ones.
    notes : list of str
        The standard deviations and cut points that were used.
    """

    def __init__(
        self,
        formula: str,
        rows: pd.DataFrame,
        need: str,
        weights: Floats | None = None,
        among: str = "in the cohort",
    ):
        parsed = parse(formula)
        self.formula, uses = formula, variables(formula)
        for factor in parsed.expressions.values():
            if factor.is_strata:
                raise InputError(
                    f"{factor.label} gives each stratum its own baseline hazard, so it belongs "
                    f"only in the formula of fit_cox. Here, adjust with C({factor.uses[0][0]})."
                )
        self.columns = list(dict.fromkeys(name for name, _ in uses))
        data = _usable(rows, self.columns, need, "the data")
        self.levels = {
            name: data[name].drop_duplicates()
            for name in self.columns
            if (name, True) in uses or _holds_categories(data[name], rows.index)
        }
        if self.levels:
            self._check_levels(parsed)
        weights = np.ones(len(rows)) if weights is None else np.asarray(weights, float)
        self.states: dict[str, State] = {}
        spec = ModelSpec(parsed.terms, na_action="ignore")
        self.matrix, self._spec = self._matrix(spec, data, rows.index, weights)
        self.names = list(self._spec.column_names)
        self._check_terms(len(self.names) - 1)
        self._check_finite(self.matrix, rows.index)
        self.slices, self.uses = {}, {}
        for term, where in self._spec.term_slices.items():
            if where.start == where.stop:
                raise InputError(
                    f"Term {str(term)!r} gives no column, as it has only one category on the rows "
                    "used. Remove it."
                )
            if factors := parsed.factors(term):
                self.slices[str(term)] = where
                self.uses[str(term)] = {name for factor in factors for name, _ in factor.uses}
        self.notes = notes_on(self.states, weights, among)
        self._data = {name: column.copy() for name, column in data.items()}

    def apply(self, rows: pd.DataFrame) -> Floats:
        """Return the matrix of other rows."""
        data = _usable(rows, self.columns, "A prediction needs every term.", "the new data")
        for column, levels in self.levels.items():
            # A category gets the type that it had in the fit: 1 may have been True, or no number.
            places = {level: place for place, level in enumerate(levels)}
            codes, values = pd.factorize(data[column])
            found = np.array([places.get(value, -1) for value in values], int)[codes]
            refuse_rows(
                rows.index[found < 0],
                f"Column {column!r} holds a category that the fit has not seen",
                f"It knows {some(sorted(levels, key=str), 12)}.",
            )
            data[column] = levels.iloc[found].reset_index(drop=True)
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
                matrix = self._matrix(self._spec, data, rows.index)[0]
            except DataMismatchWarning as warning:
                raise InputError(
                    f"In the new data, a term of {self.formula!r} has a category that the fit has "
                    "not seen. Leave out the rows beyond the study's range, or merge categories."
                ) from warning
        self._check_finite(matrix, rows.index)
        return matrix

    @functools.cached_property
    def _pooling_terms(self) -> list[str]:
        """Name the terms, such as ``I(Z - Z.mean())``, that differ on a row when it is alone."""
        names, parsed = [], parse(self.formula)
        for term, where in self._spec.term_slices.items():
            values = self.matrix[:, where]
            if all(factor.is_column for factor in parsed.factors(term)):
                continue
            for row in (values[:, 0].argmin(), values[:, 0].argmax()):
                data = {k: v.iloc[[int(row)]].set_axis([0]) for k, v in self._data.items()}
                try:
                    alone = self._matrix(self._spec, data, pd.RangeIndex(1))[0][0, where]
                except InputError:
                    alone = np.nan
                if not np.allclose(alone, values[row], rtol=0, atol=1e-9 * np.abs(values).max()):
                    names.append(repr(str(term)))
                    break
        return names

    def _check_levels(self, parsed: Parsed) -> None:
        """Refuse a single category, and too many before a matrix of them is made."""
        for column, levels in self.levels.items():
            if len(levels) == 1:
                raise InputError(f"Column {column!r} is constant on the rows used. Remove it.")
        total = 0
        for term in parsed.terms:
            total += math.prod(
                len(self.levels[name]) - 1
                for factor in parsed.factors(term)
                for name, declared in factor.uses
                if (declared or factor.is_column) and name in self.levels
            )
        self._check_terms(total - 1)

    def _check_terms(self, count: int) -> None:
        if count > MAX_TERMS:
            sizes = some(f"{name!r} has {len(v):,} categories" for name, v in self.levels.items())
            raise InputError(
                f"The formula {self.formula[:200]!r} has {count:,} terms or more; the limit is "
                f"{MAX_TERMS}. Drop terms or merge categories{f' ({sizes})' if sizes else ''}."
            )

    def _check_finite(self, matrix: Floats, ids: pd.Index) -> None:
        if not (finite := np.isfinite(matrix)).all():
            for name, column in zip(self.names, finite.T, strict=True):
                refuse_rows(ids[~column], f"Term {name!r} is not a finite number", UNDEFINED)

    def _matrix(
        self, spec: ModelSpec, data: Columns, ids: pd.Index, weights: Floats | None = None
    ) -> tuple[Floats, ModelSpec]:
        """Work out each factor, and let formulaic code the categories and the interactions."""
        parsed, rows = parse(self.formula), pd.DataFrame(index=pd.RangeIndex(len(ids)))
        factors = {each.label: each for term in parsed.terms for each in parsed.factors(term)}
        with np.errstate(all="ignore"):
            values = {k: self._factor(each, data, ids, weights) for k, each in factors.items()}
            try:
                found = spec.get_model_matrix(rows, values, output="numpy")
                return np.ascontiguousarray(found, float), found.model_spec
            except (FormulaicError, ValueError, TypeError) as error:
                raise InputError(f"Cannot evaluate the formula {self.formula!r}: {error}") from None

    def _factor(
        self, factor: Expression, data: Columns, ids: pd.Index, weights: Floats | None
    ) -> Any:
        if factor.is_column:
            return data[factor.label]
        try:
            value = factor.evaluate(data, self.states, weights)
        except Exception as error:  # the user's own code may raise anything
            raise InputError(f"Cannot evaluate {factor.label!r} in the formula: {error}") from None
        plain = getattr(value, "__wrapped__", value)
        if isinstance(plain, dict):  # the columns of a spline
            return value
        if np.shape(plain)[:1] != (len(ids),):
            raise InputError(
                f"Term {factor.label!r} does not give a value for each row. Remove it, or write "
                "it in terms of a column."
            )
        if np.ndim(plain) == 1:  # formulaic would count a missing category as the reference
            is_number = value is plain and np.asarray(plain[:1]).dtype.kind == "f"
            problem = "is not a finite number" if is_number else "has no category"
            refuse_rows(
                ids[np.asarray(pd.isna(plain))], f"Term {factor.label!r} {problem}", UNDEFINED
            )
        is_text = value is plain and isinstance(plain, np.ndarray) and plain.dtype.kind == "U"
        return pd.Series(value, dtype=object) if is_text else value


def _holds_categories(column: pd.Series, ids: pd.Index) -> bool:
    """Text is categorical, unless most of it is numbers: that is a marker gone wrong."""
    if column.dtype != object:
        return isinstance(column.dtype, pd.CategoricalDtype)
    codes, values = pd.factorize(column)
    text = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").isna().to_numpy()[codes]
    if text.mean() < 0.5:
        example = column.iloc[text.argmax()]
        refuse_rows(
            ids[text if text.any() else ~text],
            f"Column {column.name!r} holds numbers, but text such as {example!r}",
            f"Replace it by a number, or write C({column.name}) if these are categories.",
        )
    return True


def _usable(rows: pd.DataFrame, columns: list[str], need: str, what: str) -> Columns:
    """Return complete columns, in the types that formulaic reads as intended."""
    require_columns(rows, columns, what)
    data = {}
    for name in columns:
        column = rows[name]
        missing = np.asarray(column.array.isna())
        if missing.any():
            refuse_rows(rows.index[missing], f"Column {name!r} is missing", need)
        if column.dtype.kind in "mM":
            raise InputError(f"Column {name!r} holds dates or durations. Convert it to numbers.")
        if isinstance(column.dtype, pd.CategoricalDtype):
            data[name] = column.cat.remove_unused_categories().reset_index(drop=True)
            continue
        values = np.asarray(column)
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            values = np.asarray(pd.Series(values).infer_objects())
        # A small integer type would overflow in a square without a word.
        dtype = {"i": np.int64, "u": np.int64, "f": float, "b": bool}.get(values.dtype.kind, object)
        data[name] = pd.Series(values, dtype=dtype, name=name)
    return data
