"""The order of a report's sections, the numbers of its tables and figures, and its files."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd

from .. import plots
from .._base.errors import InputError, check_choice
from .._base.output import staged_directory
from .._interface.conditional import ConditionalFit
from .._interface.fit import Fit
from .._interface.study import Study
from ..experiments import save_table
from ..files import Reading, read_sets, read_study
from . import _methods, _people, _prediction, _ratios, _summary, _supplement
from ._blocks import Block, Blocks, Exhibit, Figure, Table
from ._fits import Matched, ReportFits, Weighted
from ._settings import Settings

SECTIONS: dict[str, Callable[[Any], Blocks]] = {
    "summary": _summary.summary,
    "people": _people.people,
    "ratios": _ratios.model,
    "exposure": _ratios.exposure,
    "risks": _prediction.risks,
    "accuracy": _prediction.accuracy,
    "comparison": _prediction.added_value,
    "design": _supplement.check_of_the_design,
    "weights": _supplement.weights,
    "files": _supplement.files,
}
OF_THE_SETS_ALONE = ("summary", "people", "ratios", "exposure", "files")
# Every file that some report writes. One left by an earlier run would pass for a current result.
EXHIBITS = (
    "flow|characteristics|ratios|forest|proportional_hazards|per_sd|quartiles|dose_response|"
    "incidence|risks|accuracy|roc|calibration|net_benefit|reference|outside_score|"
    "calibration_slope|estimated_weights|balance|weights|three_weights|calibrated_weights"
)
OWN_FILE = re.compile(
    rf"(accuracy|comparison)\.csv|(figures/figure|tables/table)_S?\d+_({EXHIBITS})\.(pdf|png|csv)"
)


class Report:
    """The analyses that a journal expects, as numbered tables and figures with their text.

    A report lists no individual. If the design's weights fail, it uses estimated ones and says so.

    Parameters
    ----------
    source : Study, Reading or DataFrame
        A study, or the sets alone as `nccmethods.fit_conditional` takes them.
    formula : str
    horizon : float, optional
    **settings
        The flags of ``nccmethods analyze``, with underscores for hyphens: ``model``, ``exposure``,
        ``reference``, ``score``, ``score_is_risk``, ``risk_between``, ``competing_terms``,
        ``censoring``, ``fpr``, ``tpr``, ``weights``, ``estimate_weights``, ``weight_model``,
        ``complete_cases``, ``assay_model``, ``subset``, ``calibrate``, ``variance``, ``scheme`` and
        ``seed``; and ``n_perturbations`` and ``n_jobs``, as in `nccmethods.fit_cox`.

    Examples
    --------
    >>> from nccmethods import sample, simulate_cohort
    >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 3, seed=1)
    >>> Report(study, "Z + B", variance="analytic").fit.coefficients.index.tolist()
    ['Z', 'B']
    """

    def __init__(
        self,
        source: Study | Reading | pd.DataFrame,
        formula: str,
        horizon: float | None = None,
        **settings: Any,
    ):
        chosen = Settings(formula, horizon, **settings)
        if isinstance(source, Study):
            source = Reading(source, [], [], None, False)
        if not isinstance(source, Reading | pd.DataFrame):
            raise InputError("Give a Study or the sets. For files, use Report.from_files().")
        self._analyses: ReportFits = (
            Weighted(source, chosen) if isinstance(source, Reading) else Matched(source, chosen)
        )
        _ = self._analyses.exposure  # so that a mistake shows at once

    @classmethod
    def from_files(
        cls,
        cohort: str | Path | None,
        sets: str | Path | None = None,
        markers: Sequence[str | Path] = (),
        options: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> "Report":
        """Read a study as `nccmethods.files.read_study` does with these ``options``.

        Without a ``cohort``, the ``sets`` are read alone. ``settings`` include the ``formula``.
        """
        to_read = Settings(**settings).to_read(dict(options or {}))
        if cohort:
            try:
                reading = read_study(cohort, sets, markers=markers, **to_read)
            except InputError as error:
                if sets or not _holds_sets(cohort):
                    raise
                advice = "If this file holds the sets and there is no cohort, give it as --sets."
                raise InputError(f"{error} {advice}") from None
            return cls(reading, **settings)
        if not sets:
            raise InputError("Name the cohort's file. If there is none, give --sets FILE alone.")
        for name in {"outcome", "competing", "probability"} & to_read.keys():
            raise InputError(f"--{name} needs the whole cohort. Give its file, or leave that out.")
        return cls(read_sets(sets, markers=markers, **to_read), **settings)

    @property
    def fit(self) -> Fit | ConditionalFit:
        """The main fit: weighted, with the study as analysed in ``fit.study``, or conditional."""
        fit = self._analyses.main
        assert isinstance(fit, Fit | ConditionalFit)
        return fit

    def show(self, *sections: str) -> None:
        """Display some sections in a notebook, or all. One that does not apply shows nothing.

        They are "summary", "people", "ratios", "exposure", "risks", "accuracy", "comparison",
        "design", "weights", "files" and "methods". If the check of the design finds anything, it
        moves from "design" to "summary".
        """
        for name in sections or self._sections:
            check_choice("A section", name, self._sections)
            for block in self._sections[name]:
                block.show()

    def save(self, folder: str | Path, exhibits: bool = True) -> None:
        """Write the estimates as CSV files, in place of those of any earlier report.

        With ``exhibits``, each numbered figure goes to ``figures/`` as a PDF and a 300 dpi PNG, and
        each numbered table to ``tables/``.
        """
        a = self._analyses
        with staged_directory(folder, obsolete=earlier_files(folder)) as new:
            save_table(a.main.coefficients.rename_axis("name"), new, "coefficients.csv")
            if isinstance(a, Weighted):
                save_table(a.main.accuracy.rename_axis("name"), new, "accuracy.csv")
                if a.comparisons:
                    both = pd.concat(a.comparisons, names=["against", "name"])
                    save_table(both, new, "comparison.csv")
            for blocks in self._sections.values() if exhibits else ():
                for block in blocks:
                    if isinstance(block, Table | Figure):
                        block.save(new)

    @cached_property
    def _sections(self) -> dict[str, list[Block]]:
        a, sections = self._analyses, {}
        with mpl.rc_context():
            plots.style()
            for name, section in SECTIONS.items():
                applies = isinstance(a, Weighted) or name in OF_THE_SETS_ALONE
                sections[name] = list(section(a)) if applies else []
        if isinstance(a, Weighted) and (a.notice or a.findings):
            sections["summary"] += sections["design"]
            sections["design"] = []
        exhibits = [b for blocks in sections.values() for b in blocks if isinstance(b, Exhibit)]
        counts: Counter[tuple[type, bool]] = Counter()
        for each in exhibits:
            counts[kind := (type(each), each.supplementary)] += 1
            each.number = f"{'S' * each.supplementary}{counts[kind]}"
        return sections | {"methods": list(_methods.methods(a, {each.name for each in exhibits}))}


def _holds_sets(path: str | Path) -> bool:
    try:
        return len(read_sets(path, columns=[])) > 0
    except InputError:
        return False


def earlier_files(folder: str | Path) -> list[str]:
    """Name the files of a folder that an earlier report may have written and this one may not."""
    found = (p for pattern in ("*", "figures/*", "tables/*") for p in Path(folder).glob(pattern))
    names = (path.relative_to(folder).as_posix() for path in found)
    return [name for name in names if OWN_FILE.fullmatch(name)]
