"""The public class: from a study or its files to a report."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import InputError, check_choice
from .._interface.conditional import ConditionalFit
from .._interface.fit import Fit
from .._interface.study import Study
from ..files import Reading, read_sets, read_study
from ._document import Document, report_folder
from ._fits import Matched, ReportFits, Weighted
from ._settings import Settings

NO_FILES = "Name the cohort's file. If there is none, give --sets FILE alone."


class Report:
    """The analyses that a journal expects, as numbered tables and figures with their text.

    A report lists no individual. If the design's weights fail, it uses estimated ones and says so.
    If a few people decide a result, it gives the score interval and says so.

    Parameters
    ----------
    source : Study, Reading or DataFrame
        A study, or the sets alone as `nccmethods.fit_conditional` takes them.
    formula : str
    horizon : float, optional
    **settings
        The flags of ``nccmethods analyze``, with underscores for hyphens; and ``n_perturbations``
        and ``n_jobs``, as in `nccmethods.fit_cox`. ``labels`` is a file, or its content as a dict.

    Attributes
    ----------
    SETTINGS : tuple of str
        The names of all the settings, ``formula`` and ``horizon`` among them.

    Examples
    --------
    >>> from nccmethods import sample, simulate_cohort
    >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 3, seed=1)
    >>> Report(study, "Z + B", variance="analytic").fit.coefficients.index.tolist()
    ['Z', 'B']
    """

    SETTINGS = tuple(setting.name for setting in fields(Settings))

    def __init__(
        self,
        source: Study | Reading | pd.DataFrame,
        formula: str,
        horizon: float | None = None,
        **settings: Any,
    ):
        chosen = Settings(formula, horizon, **settings)
        if isinstance(source, Study):
            source = Reading(source, notes=[], warnings=[], time_unit=None, delayed_entry=False)
        if not isinstance(source, Reading | pd.DataFrame):
            raise InputError("Give a Study or the sets. For files, use Report.from_files().")
        fits: ReportFits = (
            Weighted(source, chosen) if isinstance(source, Reading) else Matched(source, chosen)
        )
        _ = fits.exposure  # so that a mistake shows at once
        self._document = Document(fits)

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
            raise InputError(NO_FILES)
        for name in {"outcome", "competing", "probability"} & to_read.keys():
            raise InputError(f"--{name} needs the whole cohort. Give its file, or leave that out.")
        return cls(read_sets(sets, markers=markers, **to_read), **settings)

    @property
    def fit(self) -> Fit | ConditionalFit:
        """The main fit: weighted, with the study as analysed in ``fit.study``, or conditional."""
        fit = self._document.fits.main
        assert isinstance(fit, Fit | ConditionalFit)
        return fit

    def show(self, *sections: str) -> None:
        """Display the whole report in a notebook, or some sections with advice on reading them.

        The sections are "summary", "methods", "people", "ratios", "exposure", "risks", "accuracy",
        "comparison" and "model", and in the supplement "assumptions", "design", "weights" and
        "files". One that does not apply shows nothing. If the check of the design finds anything,
        it moves from "design" to "summary".
        """
        from IPython.display import display  # slow to import, and the command does without it

        known = self._document.sections
        for name in sections:
            check_choice("A section", name, known)
        chosen = [block for name in sections for block in known[name]]
        for block in chosen if sections else self._document.whole():
            for output in block.outputs():
                display(output.data, metadata=output.metadata, raw=True)

    def save(self, folder: str | Path, exhibits: bool = True) -> None:
        """Write the estimates as CSV files, in place of those of any earlier report.

        With ``exhibits``, each numbered figure goes to ``figures/`` as a PDF and a 300 dpi PNG, and
        each numbered table to ``tables/`` as CSV and, with its caption and note, as HTML. A file
        that no report wrote, or that was edited since, is never replaced: it stops the saving.
        """
        with report_folder(folder, self._document.estimates) as scratch:
            self._document.write(scratch, exhibits)


def document_of(report: Report) -> Document:
    """Return what a report holds, for the command that writes its page."""
    return report._document


def _holds_sets(path: str | Path) -> bool:
    try:
        return len(read_sets(path, columns=[])) > 0
    except InputError:
        return False
