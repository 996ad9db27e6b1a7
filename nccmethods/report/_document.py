"""The order of a report's sections, the numbers of its tables and figures, and its files."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd

from .. import plots
from .._base.output import output_folder, write_csv
from . import _equation, _methods, _people, _prediction, _ratios, _summary, _supplement
from ._blocks import Advice, Block, Blocks, Exhibit, Figure, Heading, TextTable
from ._fits import ReportFits, Weighted

TITLE = "Analysis of a nested case-control study"
PAGE = "report.html"
NOTEBOOK = "08_your_study.ipynb"

# A table's number is part of its file's name, so a new table goes after the others of its series.
RESULTS: dict[str, Callable[[Any], Blocks]] = {
    "people": _people.people,
    "ratios": _ratios.model,
    "exposure": _ratios.exposure,
    "risks": _prediction.risks,
    "accuracy": _prediction.accuracy,
    "comparison": _prediction.added_value,
    "model": _equation.full_model,
}
SUPPLEMENT: dict[str, Callable[[Any], Blocks]] = {
    "assumptions": _supplement.assumptions,
    "design": _supplement.check_of_the_design,
    "weights": _supplement.weights,
    "files": _supplement.files,
}
OF_THE_SETS_ALONE = ("summary", "people", "ratios", "exposure", "files")

# Every file that some report writes. One left by an earlier run would pass for a current result.
EXHIBITS = (
    "flow|characteristics|ratios|forest|proportional_hazards|per_sd|quartiles|dose_response|"
    "incidence|risks|accuracy|roc|calibration|net_benefit|reference|outside_score|"
    "calibration_slope|estimated_weights|balance|weights|three_weights|calibrated_weights|"
    "equation|baseline|term_values"
)
EXHIBIT_FILE = re.compile(rf"(figures/figure|tables/table)_S?\d+_({EXHIBITS})\.(pdf|png|csv|html)")
HEADERS = {
    "coefficients.csv": "name,estimate,se,lower,upper",
    "accuracy.csv": "name,estimate,se,lower,upper",
    "comparison.csv": "against,name,fit,reference,estimate,se,lower,upper",
}


class Document:
    """All that a report says of its fits. Nothing is worked out until it is asked for."""

    def __init__(self, fits: ReportFits):
        self.fits = fits

    @property
    def result(self) -> str:
        """The result in a few sentences."""
        return " ".join(_summary.result(self.fits))

    @property
    def warnings(self) -> list[str]:
        """What the command should print besides."""
        return [*self.fits.notices.values(), *self.fits.warnings, *self.fits.unused_options]

    @cached_property
    def sections(self) -> dict[str, list[Block]]:
        """The blocks of each section, in the order of the report, with the exhibits numbered."""
        fits = self.fits
        makers = {"summary": _summary.summary} | RESULTS | SUPPLEMENT
        sections: dict[str, list[Block]] = {}
        with mpl.rc_context({"text.parse_math": False}):  # A label's dollar signs are its own.
            plots.style()
            for name, make in makers.items():
                applies = isinstance(fits, Weighted) or name in OF_THE_SETS_ALONE
                sections[name] = list(make(fits)) if applies else []
        if isinstance(fits, Weighted) and (fits.on_weights or fits.findings):
            sections["summary"] += sections["design"]
            sections["design"] = []

        exhibits = [b for blocks in sections.values() for b in blocks if isinstance(b, Exhibit)]
        counts: Counter[tuple[str, str]] = Counter()
        for exhibit in exhibits:
            series = "S" if exhibit.supplementary else ""
            counts[exhibit.kind, series] += 1
            exhibit.number = f"{series}{counts[exhibit.kind, series]}"
            if isinstance(exhibit, TextTable):
                exhibit.cells = exhibit.cells.rename(index=fits.labels.capital)
        methods = list(_methods.methods(fits, {exhibit.name for exhibit in exhibits}))
        return {"summary": sections["summary"], "methods": methods} | sections

    def whole(self) -> Blocks:
        """Yield what a paper would print, and then a supplement, which ends with all the advice."""
        advice = []
        subject = ""
        for name, blocks in self.sections.items():
            if name == next(iter(SUPPLEMENT)):
                yield Heading("Supplement")
            for block in blocks:
                if isinstance(block, Advice):
                    advice.append(Advice(block.text, title=subject))
                elif isinstance(block, Heading):
                    subject = block.text
                    yield Heading(block.text, level=3 if name in SUPPLEMENT else 2)
                else:
                    subject = block.title if isinstance(block, Exhibit) else subject
                    yield block
        yield Heading("What to see in the tables and figures", level=3)
        yield from advice

    @cached_property
    def estimates(self) -> dict[str, pd.DataFrame]:
        """The unrounded results, by the name of their file."""
        fits = self.fits
        tables = {"coefficients.csv": fits.main.coefficients.rename_axis("name")}
        if isinstance(fits, Weighted):
            tables["accuracy.csv"] = fits.main.accuracy.rename_axis("name")
            if fits.comparisons:
                tables["comparison.csv"] = pd.concat(fits.comparisons, names=["against", "name"])
        return tables

    def write(self, folder: Path, exhibits: bool) -> None:
        """Write the estimates, and perhaps the tables and figures, into an empty folder."""
        for name, table in self.estimates.items():
            write_csv(table.reset_index(), folder / name)
        if exhibits:
            for block in self.whole():
                if isinstance(block, TextTable | Figure):
                    block.save(folder)


@contextmanager
def report_folder(path: str | Path, names: Collection[str]) -> Iterator[Path]:
    """Yield a scratch folder whose files replace those of any earlier report, if the block ends.

    ``names`` are the files to be written besides the tables and figures. Whatever is in the way of
    any of them is refused before the block starts.
    """
    with output_folder(path, "analyze") as folder:
        found = (file.relative_to(folder.path).as_posix() for file in folder.path.glob("*/*"))
        exhibits = [name for name in found if EXHIBIT_FILE.fullmatch(name)]

        # Versions before 0.3.0 kept no record, so their work is known by how it begins.
        earlier = [name for name, row in HEADERS.items() if _start(folder.path / name, 1) == row]
        if TITLE in _start(folder.path / PAGE, 20):
            folder.adopt([*earlier, *exhibits, NOTEBOOK, PAGE], last=PAGE)
        elif "coefficients.csv" in earlier:
            folder.adopt([*earlier, *exhibits])

        folder.check([*names, *exhibits])
        kept = {PAGE, NOTEBOOK} - set(names)  # The command's, which Report.save leaves alone.
        with folder.staged(replacing=set(folder.written()) - kept) as scratch:
            yield scratch


def _start(path: Path, lines: int) -> str:
    """Return the first lines of a file, or nothing if there is no such file."""
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8", errors="replace") as stream:
        return "".join(stream.readline(1000) for _ in range(lines)).strip()
