"""Reading a data frame from a file of R's.

The package rdata parses the file into a tree of R's objects. Only the columns that are needed are
converted, so a function or a fitted model in the same workspace does no harm.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata import conversion, parser
from rdata.parser import RObject, RObjectType

from .._base.errors import InputError
from ._dates import after
from ._header import Request, check_size, count_known
from ._packed import choose
from ._table import Contents

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_ATOMIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
# Types of object that rdata lacks and fitted models hold, each with a known type that is stored in
# the same way: a raw vector as a string, a package as a namespace, and two markers as NULL.
_STAND_INS = {24: 9, 248: 249, 250: 254, 252: 254}


class _Vector:
    """An object of R's, whose values and attributes are converted only when they are asked for."""

    def __init__(self, node: RObject, convert: Callable[[RObject], Any]) -> None:
        self.node = node
        self.convert = convert
        self.attributes = dict(_pairs(node.attributes, convert))
        self.classes = self.attribute("class")

    def attribute(self, name: str) -> list[Any]:
        """Return the values of an attribute; none if it is absent."""
        return self.attributes[name].values().tolist() if name in self.attributes else []

    def values(self) -> np.ndarray:
        """Return the bare values, with NA masked, NaN or None."""
        return np.asanyarray(self.convert(replace(self.node, attributes=None)))

    def numbers(self) -> pd.Series:
        """Return the values as floats. R's NA, at which numpy would warn, becomes a plain NaN."""
        numbers = pd.Series(self.values(), dtype=float)
        return numbers.mask(numbers.isna())

    def items(self) -> list[tuple[str, "_Vector"]]:
        """Return the named elements of a list, such as the columns of a data frame."""
        if self.node.info.type != RObjectType.VEC:
            return []
        named = zip(self.attribute("names"), self.node.value, strict=False)
        return [(str(name), _Vector(node, self.convert)) for name, node in named]


def _pairs(
    node: RObject | None, convert: Callable[[RObject], Any]
) -> Iterator[tuple[str, _Vector]]:
    """Walk a linked list of named objects: a workspace, or an object's attributes."""
    while node is not None and node.info.type == RObjectType.LIST and node.tag is not None:
        first, rest = node.value
        yield str(convert(node.tag)), _Vector(first, convert)
        node = rest


def read_r(
    path: Path, name: str, part: str | None, request: Request, encoding: str | None
) -> Contents:
    """Read the data frame that is named, or else the one with the most columns that are sought."""
    root = _parse(path, name)
    convert = partial(conversion.convert, default_encoding=encoding or "utf-8")
    saved = _Vector(root, convert)
    objects = (
        [("", saved)] if "data.frame" in saved.classes else [*_pairs(root, convert), *saved.items()]
    )
    frames = {key: vector for key, vector in objects if "data.frame" in vector.classes}
    if not frames:
        raise InputError(f"{name} holds no data frame. Save one with saveRDS().")

    def merit(key: str) -> int:
        return count_known(frames[key].attribute("names"), request.names)

    chosen, remark = choose(name, "object", part, list(frames), merit)
    items = frames[chosen].items()
    header = [column for column, _ in items]
    check_size(name, rows=0, columns=len(header))
    columns, labels, value_labels, unreadable = {}, {}, {}, {}
    for position in request.pick(header):
        column, vector = items[position]
        one_value_each = (
            vector.node.info.type in _ATOMIC and np.prod(vector.attribute("dim")[1:]) == 1
        )
        if not (one_value_each or "POSIXlt" in vector.classes):
            unreadable[column] = (
                "holds several values for each row, as a Surv object, a matrix or a list does. "
                "In R, make a plain column of each value that you need."
            )
            continue
        columns[position] = _column(vector)
        if vector.attribute("label"):
            labels[column] = str(vector.attribute("label")[0])
        if "labels" in vector.attributes:
            codes = vector.attributes["labels"]
            value_labels[column] = dict(
                zip(codes.values().tolist(), codes.attribute("names"), strict=False)
            )
    cells = pd.DataFrame(columns)
    check_size(name, len(cells))
    return Contents(
        header,
        cells.set_axis(cells.index + 1),
        description=f"R's data frame {chosen}".strip() + remark,
        labels=labels,
        value_labels=value_labels,
        unreadable=unreadable,
    )


def _parse(path: Path, name: str) -> RObject:
    sequences = parser.DEFAULT_ALTREP_MAP | {b"compact_intseq": _whole_sequence}
    try:
        with suppress(ValueError, NotImplementedError, AssertionError):
            return parser.parse_file(path, altrep_constructor_dict=sequences).object
        return _parse_with_stand_ins(path, sequences)
    except MemoryError:
        raise
    except Exception as error:  # rdata has many kinds of error for what it does not know
        raise InputError(
            f"{name} could not be read ({str(error)[:80]}). Unless it is cut short, it holds an "
            "object that only R can read. In R, save the data frame by itself with "
            'saveRDS(frame, "frame.rds", version = 2), or with write.csv().'
        ) from error


def _parse_with_stand_ins(path: Path, sequences: Any) -> RObject:
    """Parse R's usual binary form past the types that rdata lacks. This relies on its internals."""
    from rdata.parser._xdr import ParserXDR

    class Lenient(ParserXDR):
        def parse_R_object(self, *lists: Any, **known: Any) -> RObject:
            # Unless its type is known, an object starts with four bytes, the last being the type.
            if known.get("info_int") is None:
                with self.file.getbuffer() as data:
                    at = self.file.tell() + 3
                    data[at] = _STAND_INS.get(data[at], data[at])
            return super().parse_R_object(*lists, **known)

    content = path.read_bytes()
    start = content.index(b"X\n", 0, 8) + 2
    lenient = Lenient(
        memoryview(content)[start:], expand_altrep=True, altrep_constructor_dict=sequences
    )
    return lenient.parse_all().object


def _whole_sequence(state: RObject) -> tuple[Any, np.ndarray]:
    """Expand R's short form of 1:n or n:1. rdata's own way loses the end of the second."""
    length, start, step = state.value
    info = replace(state.info, type=RObjectType.INT)
    return info, (start + step * np.arange(length)).astype(np.int32)


def _column(vector: _Vector) -> pd.Series:
    """Convert a vector according to its class."""
    classes = vector.classes
    if "factor" in classes:
        levels = pd.Series(vector.attribute("levels"), dtype=object)
        kind = pd.CategoricalDtype(levels.dropna().unique(), ordered="ordered" in classes)
        return (vector.numbers() - 1).map(levels).astype(kind)
    if "Date" in classes:
        return after("1970-01-01", vector.numbers() * 86400)
    if "difftime" in classes:
        return after(None, vector.numbers() * _SECONDS[vector.attribute("units")[0]])
    if "POSIXct" in classes:
        moments = after("1970-01-01", vector.numbers())
        zone = next(iter(vector.attribute("tzone")), "")
        if zone not in ("", "UTC", "GMT"):
            with suppress(LookupError, ValueError):  # a zone that is not known here
                return moments.dt.tz_localize("UTC").dt.tz_convert(zone)
        return moments
    if "POSIXlt" in classes:
        return _from_calendar(vector)
    if "integer64" in classes:
        whole = pd.Series(vector.values().view("int64"), dtype="Int64")
        return whole.mask(whole == -(2**63))
    if vector.node.info.type == RObjectType.LGL:
        return vector.numbers().astype("boolean")
    is_text = vector.node.info.type == RObjectType.STR
    values = pd.Series(vector.values(), dtype=object) if is_text else vector.numbers()
    # haven keeps SPSS's codes for no value, as a list and as a range.
    absent = values.isin(vector.attribute("na_values"))
    if vector.attribute("na_range"):
        absent |= values.between(*vector.attribute("na_range"))
    return values.mask(absent)


def _from_calendar(vector: _Vector) -> pd.Series:
    """Convert a POSIXlt: a list of seconds, minutes, hours, days, months and years since 1900."""
    fields = [_Vector(node, vector.convert).numbers() for node in vector.node.value[:6]]
    second, minute, hour, day, month, year = np.broadcast_arrays(*fields)
    months = np.nan_to_num(12 * (year - 70) + month).astype("int64").astype("M8[M]")
    days = months.astype("M8[D]").astype(float) + day - 1
    return after("1970-01-01", pd.Series(86400 * days + 3600 * hour + 60 * minute + second))
