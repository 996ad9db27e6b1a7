"""The library's errors and limits, and the checks of arguments that every part shares."""

import difflib
import math
import numbers
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import pandas as pd

MAX_ROWS = 10_000_000
MAX_TERMS = 200
MAX_PERTURBATIONS = 100_000

# How a message tells both kinds of user to ask for the closed-form variance.
ASK_ANALYTIC = "--variance analytic, or variance='analytic' in Python"


class InputError(ValueError):
    """The data or the arguments cannot be used. The message says why, and what to do.

    If it names people or rows, ``ids`` lists them, and ``without_ids`` is the message for a report,
    which must name nobody.
    """

    def __init__(self, *args: Any, ids: Iterable[Any] = (), without_ids: str | None = None):
        super().__init__(*args)
        self.ids = list(ids)
        self.without_ids = str(self) if without_ids is None else without_ids


class FitError(InputError):
    """The model has no estimate on these data: separation, collinearity or non-convergence."""


class Note(str):
    """A sentence for the user. Code asks for its ``kind`` and ``columns``, never for its words."""

    kind: str
    columns: tuple[Any, ...]

    def __new__(cls, text: str, kind: str = "", columns: Iterable[Any] = ()) -> "Note":
        note = super().__new__(cls, text)
        note.kind = kind
        note.columns = tuple(columns)
        return note


def refuse_rows(ids: Iterable[Any], problem: str, remedy: str, lead: str | None = None) -> None:
    """Refuse some people or rows, if there are any: "PROBLEM for id 3, 8. REMEDY".

    ``lead`` comes before the list. By default it is " for id" if ``ids`` is an index that has a
    name, and otherwise " for row".
    """
    listed = list(ids)
    if not listed:
        return
    if lead is None:
        lead = " for row" if getattr(ids, "name", None) is None else " for id"
    raise InputError(
        f"{problem}{lead} {some(listed)}. {remedy}",
        ids=listed,
        without_ids=f"{problem} for some people.",
    )


def some(values: Iterable[Any], most: int = 5) -> str:
    """List the first few values for a message, and count the rest."""
    listed = list(values)
    shown = ", ".join(str(value)[:60] for value in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"


def suggest(name: Any, choices: Iterable[Any]) -> str:
    """Return a sentence naming the choice nearest to a mistyped name, or else the choices."""
    folded = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from: {some(folded.values(), 12)}."


def require_columns(frame: pd.DataFrame, names: Iterable[Any], what: str = "the data") -> None:
    """Refuse a table that lacks one of these columns, or holds it twice."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Give {what} as a pandas DataFrame, not a {type(frame).__name__}.")
    columns = frame.columns
    for name in names:
        if not (isinstance(name, Hashable) and name in columns):
            raise InputError(f"There is no column {name!r} in {what}. {suggest(name, columns)}")
        if not columns.is_unique and sum(column == name for column in columns) > 1:
            raise InputError(f"Several columns of {what} are called {name!r}. Rename all but one.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    single = pd.api.types.is_scalar(value)
    if not (single and value in list(choices)):
        listed = ", ".join(map(repr, choices))
        got = repr(value) if single else f"a {type(value).__name__}"
        raise InputError(f"{name} must be one of {listed}; got {got}.")


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return a whole number within inclusive bounds."""
    if not (_is_number(value) and value == int(value) and least <= value <= most):
        bounds = f"from {least:,} to {most:,}" if most < math.inf else f"of at least {least:,}"
        raise InputError(f"{name} must be a whole number {bounds}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """Return a finite number strictly between the bounds."""
    if not (_is_number(value) and above < value < below):
        sides = (("above", above), ("below", below))
        bounds = " and".join(f" {word} {bound:g}" for word, bound in sides if math.isfinite(bound))
        raise InputError(f"{name} must be a finite number{bounds}; got {value!r}.")
    return float(value)


def check_seed(seed: Any) -> int | None:
    """Return a seed that numpy accepts."""
    return None if seed is None else check_count("seed", seed, least=0)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
