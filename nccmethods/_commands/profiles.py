"""How the parameters of a run differ from those of the paper profile."""

import re
from collections.abc import Mapping
from typing import Any

from .execute import notebook_parameters

# Parameters that change how precisely a table's quantities are found, but not what they are.
SIZES = re.compile(r"replicates|samples|draws|perturbations|bootstraps")
IRRELEVANT = ("n_jobs",)


def departures(name: str, parameters: Mapping[str, Any]) -> list[str]:
    """Return the parameters that keep a run from judging the paper.

    Another seed does not, and nor do more replicates.
    """
    paper = notebook_parameters(name, "paper")

    def departs(key: str, value: Any) -> bool:
        if SIZES.search(key) and isinstance(value, int) and isinstance(paper[key], int):
            return value < paper[key]
        return value != paper[key] and "seed" not in key and key not in IRRELEVANT

    return [key for key, value in parameters.items() if departs(key, value)]
