"""A cohort file: its people, their follow-up, and its other columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import InputError, check_choice, some
from ._follow_up import FollowUp, read_follow_up
from ._formats import open_table
from ._header import Request
from ._options import Options, Use
from ._people import People, with_units
from ._table import Table
from ._values import as_ids

OUTCOME = ["time", "event", "entry", "origin", "event_value", "event_date", "death_date", "end"]
OUTCOME += ["competing", "time_unit"]


class CohortFile(People):
    """A cohort with the columns id, time, event, perhaps entry, and those of its outcome."""

    group = "cohort"

    def __init__(
        self,
        path: str | Path,
        options: Options,
        wanted: dict[str, Use],
        whole_up_to: int,
        sought: Sequence[str] = (),
        outcome: Mapping[str, Any] | None = None,
    ) -> None:
        analysed = _other_outcome(options, outcome) if outcome else options
        names = [options.id, "entry", *options.follow_up(), *analysed.follow_up(), *sought]
        names += with_units(wanted)
        table = open_table(path, options, Request(names, whole_up_to))
        table.check_width()
        person = table.find("id") if options.id == "id" else table.need(options.id, "--id")
        ids = _read_ids(table, person) if person else None
        super().__init__(table, ids, wanted, whole_up_to)
        with table.explaining():
            design = read_follow_up(table, options)
            named = f"named by {person!r}" if person else "numbered by row (no column 'id')"
            table.notes.append(
                f"The cohort has {len(self.index):,} people, {named}; "
                f"{design.columns['event'].sum():,} had the event ({design.sources['event']!r})."
            )
            self.follow_up = _read_outcome(table, analysed, outcome, design) if outcome else design
        own = {name: values for name, values in design.columns.items() if name != "competing"}
        self.entry = "entry" if "entry" in own else None
        # The keywords of `Study.with_outcome`, if the study's own outcome is not the one analysed.
        self.outcome = {
            role: role if role == "competing" else f"outcome_{role}"
            for role in self.follow_up.columns
            if outcome or role == "competing"
        }
        own |= {name: self.follow_up.columns[role] for role, name in self.outcome.items()}
        self.columns |= {name: values.set_axis(self.index) for name, values in own.items()}
        self.own = list(self.columns)
        self.dated = bool(design.unit or options.origin)

        sources = {"id": person, **design.sources}
        sources |= {name: self.follow_up.sources.get(role) for role, name in self.outcome.items()}
        self.taken = list(sources.values())
        # The label of a date would not describe the follow-up that was computed from it.
        computed = self.dated or self.follow_up.unit or options.event_date or analysed.event_date
        if not computed:
            labelled = [name for name in own if sources[name] in table.labels]
            self.labels |= {name: table.labels[str(sources[name])] for name in labelled}
        for name in set(self.own).intersection(wanted):
            if table.find(name) not in (None, sources[name]):
                raise InputError(
                    f"The analysis keeps the name {name!r} for the follow-up that it has read. "
                    f"Rename the column {name!r} of {table.name}."
                )
        if not options.entry and table.find("entry") not in (None, *self.taken):
            table.warnings.append(
                f"The column {table.find('entry')!r} was not used, so everyone is at risk from "
                "time 0. If it holds the start of follow-up on the time scale on which the "
                "controls were drawn, give --entry."
            )
        if self.follow_up.censored:
            table.warnings.append(self.follow_up.censored)

    def add_own_columns(self) -> None:
        """Read the file's other columns, once it is known whose markers are needed."""
        for name, column in self.names_in(self.table, self.taken).items():
            if name not in self.own:
                values = self.read(self.table, column, name, self.sampled)
                self.columns[name] = values.set_axis(self.index)

    def data(self) -> pd.DataFrame:
        """Return all that has been gathered."""
        return self.checked(pd.DataFrame(self.columns))


def _other_outcome(options: Options, outcome: Mapping[str, Any]) -> Options:
    """Change what is named. The codes and the date of the first event go with their columns."""
    for name in outcome:
        check_choice("Each key of outcome", name, OUTCOME)
    dropped: Iterable[str] = ["event_value", "event_date"] if "event" in outcome else []
    changed = dict.fromkeys(dropped) | {k: None if v == "" else v for k, v in outcome.items()}
    return Options.of(vars(options) | changed)


def _read_outcome(
    table: Table, options: Options, changed: Mapping[str, Any], design: FollowUp
) -> FollowUp:
    """Read another outcome than the ``design``'s. ``changed`` holds the options that differ."""
    table.notes.append("That is how the sample was drawn. The analysis is of another outcome:")
    on_age_scale = design.delayed and not (design.unit or options.origin)
    if on_age_scale and "time" in changed and "entry" not in changed:
        options = replace(options, entry=None)  # as in `Study.with_outcome`
        table.notes.append("Its time starts at 0, unless --outcome also names an entry.")
    return read_follow_up(table, options, drawn=design)


def _read_ids(table: Table, column: str) -> pd.Series:
    ids = as_ids(table.complete(column))
    if not pd.Index(ids).is_unique:
        first = ids[ids.duplicated()].iloc[0]
        table.refuse(
            column,
            ids.duplicated(keep=False),
            "has duplicate ids",
            f"The cohort needs one row for each person: id {first}, for one, is in rows "
            f"{some(ids.index[ids == first])}. Remove or merge the repeats.",
        )
    return ids
