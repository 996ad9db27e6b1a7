"""The front page of a folder of reports."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from bs4 import BeautifulSoup

from .page_chapter import HEADLINE, chapter_titles, with_links_to
from .page_html import render

CLAIMS = "claims.csv"


def linked_pages(folder: Path, manifest: dict[str, Any]) -> dict[str, str]:
    """Return, by file name, the front page and each chapter's page whose links must change.

    A folder may be filled over several runs, and its pages link only to the chapters that it holds.
    """
    finished = [name for name, run in manifest["notebooks"].items() if "files" in run]
    present = [name for name in finished if (folder / f"{name}.html").exists()]
    pages = {}
    for name in present:
        page = (folder / f"{name}.html").read_bytes().decode(errors="replace")
        linked = with_links_to(page, present)
        if linked != page:
            pages[f"{name}.html"] = linked
    pages["index.html"] = with_links_to(_front_page(folder, manifest), present)
    return pages


def _front_page(folder: Path, manifest: dict[str, Any]) -> str:
    """Return the front page, with findings from the folder's own tables."""
    runs = manifest["notebooks"]
    titles = chapter_titles()
    chapters = {}
    for name, title in titles.items():
        run = runs.get(name, {})
        chapters[int(name[:2])] = {
            "name": name,
            "title": title,
            "run": run,
            "tables": [file for file in run.get("files", ()) if file.endswith(".csv")],
            "small": "files" in run and not run.get("full_size", run["profile"] == "paper"),
        }
    return render(
        "index.html",
        title="Nested case-control studies in which only some events become cases",
        book={"chapters": titles, "current": None},
        manifest=manifest,
        solutions=all(run.get("solutions", True) for run in runs.values()),
        findings=[*_findings(folder), *_verdicts(folder, manifest)],
        headline=_headline(folder, manifest),
        chapters=chapters,
    )


def _headline(folder: Path, manifest: dict[str, Any]) -> dict[str, str] | None:
    """Return the headline figure's address, and the sentence that its own page gives it."""
    for name, run in manifest["notebooks"].items():
        page = folder / f"{name}.html"
        if HEADLINE in run.get("files", ()) and page.exists():
            for image in BeautifulSoup(page.read_bytes(), "html.parser")("img", src=HEADLINE):
                return {"address": HEADLINE, "alt": str(image["alt"])}
    return None


def _findings(folder: Path) -> Iterator[str]:
    """Yield the main results as sentences, every number of them from this run."""
    simulation = folder / "simulation_tables.csv"
    if simulation.exists():
        table = pd.read_csv(simulation)
        ratio = table["samuelsen_esd"] / table["zhou_esd"]
        yield (
            f"**Efficiency.** In simulation, the standard deviation under Samuelsen's weight is "
            f"{_span(ratio, '.1f')} times that under Zhou's. It is the larger in "
            f"{(ratio > 1).sum()} of the {len(table)} rows of the paper's Tables 2-5."
        )
        yield (
            "**Standard errors.** With Zhou's weight, the average standard error from perturbation "
            f"is {_span(table['zhou_ase'] / table['zhou_esd'], '.2f')} times the standard "
            "deviation, and 95% intervals cover the truth in "
            f"{_span(table['zhou_coverage'], '.1%')} of replicates."
        )
    framingham = folder / "framingham_variance_ratios.csv"
    if framingham.exists():
        ratio = pd.read_csv(framingham).query("weights == 'samuelsen'")["ratio"]
        yield (
            f"**Real data.** In repeated samples of the cohort of chapter 7, Samuelsen's weight "
            f"has the larger variance in {(ratio > 1).sum()} of {len(ratio)} comparisons, with a "
            f"median ratio of {ratio.median():.1f}."
        )


def _verdicts(folder: Path, manifest: dict[str, Any]) -> Iterator[str]:
    """Yield the count of the ledger's verdicts on the paper, with a link to its page."""
    for name, run in manifest["notebooks"].items():
        if CLAIMS in run.get("files", ()) and (folder / CLAIMS).exists():
            verdicts = pd.read_csv(folder / CLAIMS)["verdict"]
            agree = (verdicts == "reproduced").sum()
            differ = (verdicts == "differs").sum()
            if agree + differ:
                text = (
                    f"Of the {agree + differ} claims that this run can judge, we reproduce {agree} "
                    f"and differ on {differ}."
                )
            else:
                text = "This run passes no verdict on it, which takes the full-size simulations."
            yield f"**The paper.** {text} [The ledger]({name}.html) gives each result."


def _span(values: pd.Series, style: str) -> str:
    return f"{values.min():{style}} to {values.max():{style}}"
