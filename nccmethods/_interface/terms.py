"""From a formula and rows of data to a matrix of finite numbers, or to a clear error.

There are two steps. Each *factor*, such as ``log(B)`` or ``C(site)``, is evaluated on the rows.
The factors are then coded as the columns of the *terms*: by formulaic, unless the formula is a
plain sum, for which that would take longer than the fit itself.
"""

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers.types import FactorValues

from .._base.arrays import Floats, Ints
from .._base.errors import MAX_TERMS, InputError, refuse_rows, require_columns, some
from .formula import Parsed, parse
from .formula_factors import Expression
from .formula_functions import State, notes_on

# The values of columns of the data, without an index. Messages name the rows by their `ids`.
Columns = dict[str, np.ndarray | pd.Categorical]
# The values of each factor, by its label.
Factors = dict[str, Any]
UNDEFINED = "Correct the values, or choose a transform that is defined for them."


@dataclass
class Rows:
    """Some rows of a table, and their ids. Making a DataFrame of them would slow a small fit."""

    table: pd.DataFrame
    positions: Ints
    index: pd.Index


class Coding(NamedTuple):
    """A matrix of shape (rows, columns), the names of its columns, and those of each term."""

    matrix: Floats
    names: list[str]
    slices: dict[str, slice]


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
        rows: pd.DataFrame | Rows,
        need: str,
        weights: Floats | None = None,
        among: str = "in the cohort",
    ):
        self.formula = formula
        self.columns = self._parsed.columns
        declared = set()
        for factor in self._parsed.expressions.values():
            if factor.is_strata:
                raise InputError(
                    f"{factor.label} gives each stratum its own baseline hazard, so it belongs "
                    f"only in the formula of fit_cox. Here, adjust with C({factor.uses[0][0]})."
                )
            declared |= {name for name, categorical in factor.uses if categorical}
        self._data = _usable(rows, self.columns, need, "the data")
        self.levels = {
            name: _as_series(pd.unique(column), name)
            for name, column in self._data.items()
            if name in declared or _holds_categories(name, column, rows.index)
        }
        for name, levels in self.levels.items():
            if len(levels) == 1:
                raise InputError(f"Column {name!r} is constant on the rows used. Remove it.")

        self._size = len(rows.index)
        weights = np.ones(self._size) if weights is None else np.asarray(weights, float)
        self.states: dict[str, State] = {}
        self._spec: ModelSpec | None = None
        factors = self._evaluate(self._data, rows.index, weights)
        self.matrix, self.names, self.slices = self._code(factors)
        self._check_finite(self.matrix, rows.index)
        self.uses = {}
        for term in self._parsed.terms[1:]:
            where = self.slices[str(term)]
            if where.start == where.stop:
                raise InputError(
                    f"Term {str(term)!r} gives no column, as it has only one category on the rows "
                    "used. Remove it."
                )
            expressions = self._parsed.factors(term)
            self.uses[str(term)] = {name for each in expressions for name, _ in each.uses}
        self.notes = notes_on(self.states, weights, among)

    @property
    def _parsed(self) -> Parsed:
        """The formula as read. It holds compiled code, which could not be pickled with the rest."""
        return parse(self.formula)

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
            data[column] = pd.unique(self._data[column])[found]
        for column in set(self.columns) - set(self.levels):
            if data[column].dtype.kind not in "biuf":
                raise InputError(f"Column {column!r} must hold numbers, as it did in the fit.")
        if self._pooling_terms:
            raise InputError(
                f"Term {some(self._pooling_terms)} changes with the other rows, so it cannot be "
                "worked out for new data. Use center() or scale(), or write in the number itself."
            )
        matrix = self._matrix(data, rows.index)
        self._check_finite(matrix, rows.index)
        return matrix

    @functools.cached_property
    def _pooling_terms(self) -> list[str]:
        """Name the terms, such as ``I(Z - Z.mean())``, that differ on a row when it is alone."""
        names = []
        for term in self._parsed.terms:
            if all(factor.is_column for factor in self._parsed.factors(term)):
                continue
            where = self.slices[str(term)]
            values = self.matrix[:, where]
            for row in (values[:, 0].argmin(), values[:, 0].argmax()):
                data = {name: column[[int(row)]] for name, column in self._data.items()}
                try:
                    alone = self._matrix(data, pd.RangeIndex(1))[0, where]
                except InputError:
                    alone = np.array(np.nan)
                if not np.allclose(alone, values[row], rtol=0, atol=1e-9 * np.abs(values).max()):
                    names.append(repr(str(term)))
                    break
        return names

    def _code(self, factors: Factors) -> Coding:
        """Turn the factors of the rows that the terms are learnt from into columns."""
        self._check_size(self._least_size(factors), factors)
        terms = self._parsed.terms[1:]
        is_sum = all(len(term.factors) == 1 for term in terms)
        if is_sum and all(map(_is_plain, factors.values())):
            labels = {str(term): term.factors[0].expr for term in terms}
            return _code_sum(labels, factors, self._size)
        matrix, self._spec = self._by_formulaic(factors, self._size)
        self._check_size(matrix.shape[1] - 1, factors)
        slices = {str(term): self._spec.term_slices[term] for term in terms}
        return Coding(matrix, list(self._spec.column_names), slices)

    def _least_size(self, factors: Factors) -> int:
        """Return a lower bound on the number of terms, without making their columns.

        A product of factors has at least the product of their widths, less a reference category
        each. The model as a whole spans every combination of a product's categories.
        """
        categories = {label: _count_categories(value) for label, value in factors.items()}
        total = widest = 0
        for term in self._parsed.terms[1:]:
            labels = [factor.label for factor in self._parsed.factors(term)]
            counts = [categories[label] for label in labels if categories[label]]
            width = math.prod(_width(factors[label]) for label in labels)
            total += width * math.prod(count - 1 for count in counts)
            widest = max(widest, width * math.prod(counts) - 1)
        return max(total, widest)

    def _check_size(self, count: int, factors: Factors) -> None:
        if count <= MAX_TERMS:
            return
        counts = {label: _count_categories(value) for label, value in factors.items()}
        sizes = some(f"{label!r} has {n:,} categories" for label, n in counts.items() if n)
        raise InputError(
            f"The formula {self.formula[:200]!r} has {count:,} terms or more; the limit is "
            f"{MAX_TERMS}. Drop terms or merge categories{f' ({sizes})' if sizes else ''}."
        )

    def _check_finite(self, matrix: Floats, ids: pd.Index) -> None:
        finite = np.isfinite(matrix)
        if not finite.all():
            for name, column in zip(self.names, finite.T, strict=True):
                refuse_rows(ids[~column], f"Term {name!r} is not a finite number", UNDEFINED)

    def _matrix(self, data: Columns, ids: pd.Index) -> Floats:
        """Return the matrix of other rows, with the categories and transforms that were learnt."""
        if self._spec is None:  # a plain sum, whose own rows formulaic has not yet seen
            own = self._evaluate(self._data, pd.RangeIndex(self._size))
            _, self._spec = self._by_formulaic(own, self._size)
        factors = self._evaluate(data, ids)
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                matrix, _ = self._by_formulaic(factors, len(ids))
            except DataMismatchWarning as warning:
                raise InputError(
                    f"In the new data, a term of {self.formula!r} has a category that the fit has "
                    "not seen. Leave out the rows beyond the study's range, or merge categories."
                ) from warning
        return matrix

    def _by_formulaic(self, factors: Factors, size: int) -> tuple[Floats, ModelSpec]:
        """Let formulaic code the factors. Return too its recipe for coding other rows alike."""
        spec = self._spec or ModelSpec(self._parsed.terms, na_action="ignore")
        rows = pd.DataFrame(index=pd.RangeIndex(size))
        try:
            with np.errstate(all="ignore"):
                found = spec.get_model_matrix(rows, factors, output="numpy")
            return np.ascontiguousarray(found, float), found.model_spec
        except (FormulaicError, ValueError, TypeError) as error:
            raise InputError(f"Cannot evaluate the formula {self.formula!r}: {error}") from None

    def _evaluate(self, data: Columns, ids: pd.Index, weights: Floats | None = None) -> Factors:
        """Return the values of each factor, by its label."""
        parsed = self._parsed
        factors = {each.label: each for term in parsed.terms for each in parsed.factors(term)}
        with np.errstate(all="ignore"):
            return {
                label: self._factor(each, data, ids, weights) for label, each in factors.items()
            }

    def _factor(
        self, factor: Expression, data: Columns, ids: pd.Index, weights: Floats | None
    ) -> Any:
        """Return a factor's values: an array of floats, categories, or what formulaic made."""
        if factor.is_column:  # which was already seen to be complete
            column = data[factor.label]
            if isinstance(column, pd.Categorical):
                return pd.Series(column)
            return _as_categories(column) if column.dtype == object else column.astype(float)
        columns = {name: _as_series(data[name], name) for name, _ in factor.uses}
        try:
            value = factor.evaluate(columns, self.states, weights)
        except Exception as error:  # the user's own code may raise anything
            raise InputError(f"Cannot evaluate {factor.label!r} in the formula: {error}") from None
        plain = _unwrapped(value)
        if isinstance(plain, dict):  # the columns of a spline
            return value
        if np.shape(plain)[:1] != (len(ids),):
            raise InputError(
                f"Term {factor.label!r} does not give a value for each row. Remove it, or write "
                "it in terms of a column."
            )
        if np.ndim(plain) > 1:
            return value
        kind = getattr(plain, "dtype", np.dtype(object)).kind
        is_number = value is plain and kind in "biuf"
        missing = pd.isna(getattr(plain, "array", plain))
        if missing.any():  # formulaic would count a missing category as the reference
            problem = "is not a finite number" if is_number else "has no category"
            refuse_rows(ids[np.asarray(missing)], f"Term {factor.label!r} {problem}", UNDEFINED)
        if is_number:  # an interaction of whole numbers could overflow
            return np.asarray(value, float)
        is_text = kind == "U" or (isinstance(plain, pd.Series) and plain.dtype in (object, "str"))
        if value is plain and is_text:
            return _as_categories(value)
        return value


def _unwrapped(value: Any) -> Any:
    """Return the values inside formulaic's wrapper, which says how they are to be coded."""
    return value.__wrapped__ if type(value) is FactorValues else value


def _as_series(values: Any, name: str) -> pd.Series:
    return pd.Series(values, dtype=values.dtype, name=name, copy=True)


def _as_categories(text: Any) -> pd.Series:
    """Make categories of text, in alphabetical order."""
    codes, levels = pd.factorize(np.asarray(text, object), sort=True)
    dtype = pd.CategoricalDtype(pd.Index(levels, dtype=object))
    return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype, validate=False))


def _is_plain(value: Any) -> bool:
    """Say whether a factor is one column of numbers, or categories with the usual reference."""
    if type(value) is np.ndarray:
        return value.ndim == 1 and value.dtype == float
    return type(value) is pd.Series and isinstance(value.dtype, pd.CategoricalDtype)


def _code_sum(labels: dict[str, str], factors: Factors, size: int) -> Coding:
    """Code a sum of plain factors as formulaic does. ``labels`` gives the factor of each term."""
    columns, names, slices = [np.ones(size)], ["Intercept"], {}
    for term, label in labels.items():
        first, value = len(names), factors[label]
        if isinstance(value, np.ndarray):
            columns.append(value)
            names.append(label)
        else:
            for code, level in list(enumerate(value.array.categories))[1:]:
                columns.append(value.array.codes == code)
                names.append(f"{label}[T.{level}]")
        slices[term] = slice(first, len(names))
    return Coding(np.column_stack(columns), names, slices)


def _count_categories(value: Any) -> int:
    """Return how many categories a factor has, or 0 if it holds numbers."""
    plain = _unwrapped(value)
    dtype = getattr(plain, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        return len(dtype.categories)
    if value is not plain and value.__formulaic_metadata__.kind.value == "categorical":
        return pd.Series(plain).nunique()
    return 0


def _width(value: Any) -> int:
    """Return how many columns of numbers a factor has, less any that formulaic may leave out."""
    plain = _unwrapped(value)
    if isinstance(plain, dict):
        return max(len(plain) - 1, 1)
    return math.prod(np.shape(plain)[1:])


def _holds_categories(name: str, column: np.ndarray | pd.Categorical, ids: pd.Index) -> bool:
    """Text is categorical, unless most of it is numbers: that is a marker gone wrong."""
    if column.dtype != object:
        return isinstance(column.dtype, pd.CategoricalDtype)
    codes, values = pd.factorize(column)
    text = pd.isna(pd.to_numeric(values, errors="coerce"))[codes]
    if text.mean() < 0.5:
        example = column[text.argmax()]
        refuse_rows(
            ids[text if text.any() else ~text],
            f"Column {name!r} holds numbers, but text such as {example!r}",
            f"Replace it by a number, or write C({name}) if these are categories.",
        )
    return True


def _usable(rows: pd.DataFrame | Rows, columns: list[str], need: str, what: str) -> Columns:
    """Return copies of complete columns, in the types that formulaic reads as intended."""
    table = rows.table if isinstance(rows, Rows) else rows
    require_columns(table, columns, what)
    data: Columns = {}
    for name in columns:
        column = table[name].array
        if isinstance(rows, Rows):
            column = column.take(rows.positions)
        missing = np.asarray(column.isna())
        if missing.any():
            refuse_rows(rows.index[missing], f"Column {name!r} is missing", need)
        if column.dtype.kind in "mM":
            raise InputError(f"Column {name!r} holds dates or durations. Convert it to numbers.")
        if isinstance(column, pd.Categorical):
            data[name] = column.remove_unused_categories()
            continue
        values = np.asarray(column)
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            values = np.asarray(pd.Series(values).infer_objects())
        # A small integer type would overflow in a square without a word.
        dtype = {"i": np.int64, "u": np.int64, "f": float, "b": bool}.get(values.dtype.kind, object)
        data[name] = values.astype(dtype)
    return data
