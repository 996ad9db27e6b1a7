"""The stored form of a sample: sets.csv, specimens.csv and design.json in one folder."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import InputError

FORMAT = "nccmethods sample"
VERSION = 1
SETS, SPECIMENS, DESIGN = "sets.csv", "specimens.csv", "design.json"


@dataclass(frozen=True)
class SavedDesign:
    """How a sample was drawn, and how its cohort was read. The types check a stored one."""

    case_fraction: int | float | dict
    controls: int
    match: dict
    case_strata: str | None
    seed: int
    options: dict
    people: int
    events: int
    sets_sha256: str
    calipers_in_days: list | None = None  # the matching columns that were dates, if any were

    def to_json(self) -> str:
        """Return the text of design.json."""
        stored = {"format": FORMAT, "version": VERSION, **asdict(self)}
        if not self.calipers_in_days:
            del stored["calipers_in_days"]
        return json.dumps(stored, indent=2) + "\n"


def fingerprint(sets: pd.DataFrame) -> str:
    """Identify sets (set, id, case) whatever the order of their rows."""
    lines = sorted(map(repr, sets[["set", "id", "case"]].astype(str).to_numpy().tolist()))
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def find_design(sets: Path) -> SavedDesign | None:
    """Return the design beside a file named sets, of any format: it may have been saved again."""
    path = sets.with_name(DESIGN)
    if sets.name.split(".")[0] != Path(SETS).stem or not path.is_file():
        return None
    damaged = InputError(
        f"{path} is damaged, or was not written by nccmethods sample. Restore it, or move it away "
        "and give --match and --case-strata yourself."
    )
    try:
        stored = json.loads(path.read_bytes())
    except ValueError:
        raise damaged from None
    if not isinstance(stored, dict) or stored.pop("format", None) != FORMAT:
        raise damaged
    version = stored.pop("version", None)
    if version != VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this nccmethods reads version {VERSION}. "
            "Upgrade nccmethods."
        )
    stored.setdefault("calipers_in_days", None)
    kinds: dict[str, Any] = {field.name: field.type for field in fields(SavedDesign)}
    if set(stored) != set(kinds) or not all(isinstance(stored[k], kinds[k]) for k in kinds):
        raise damaged
    return SavedDesign(**stored)
