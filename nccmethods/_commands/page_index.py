"""The front page of a folder of reports, and the links and notices that tie its pages together."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell, new_notebook

from .._base.output import write_atomic
from .execute import notebook_names, read_notebook
from .page_html import notebook_title, render, to_html
from .profiles import SIZES

HEADLINE = "figures/headline.png"
CLAIMS = "claims.csv"


def navigation(name: str) -> dict[str, tuple[str, str]]:
    """Return the links from a notebook's page to its neighbours and to the front page."""
    names = notebook_names()
    position = names.index(name)
    links = {"index": ("Contents", "index.html")}
    for side, index in (("previous", position - 1), ("next", position + 1)):
        if 0 <= index < len(names):
            links[side] = (notebook_title(read_notebook(names[index])), f"{names[index]}.html")
    return links


def run_notice(name: str, departures: list[str]) -> str:
    """Return what a page must say if these parameters were not those of the paper profile."""
    if not departures:
        return ""
    listed = ", ".join(f"`{key}`" for key in departures)
    if any(map(SIZES.search, departures)):
        text = "**This page comes from a small run,** so its simulated results are noisy."
    else:
        text = "**This page comes from a run with other settings.**"
    return (
        f"{text} It differs from the full-size run in {listed}. To make the full-size page, run "
        f"`nccmethods reproduce --profile paper --only {name[:2]} --out DIR`."
    )


def write_placeholder(folder: Path, name: str, manifest: dict[str, Any]) -> None:
    """Give a notebook that has no report a page that says so, so that no link is broken."""
    run = manifest["notebooks"].get(name)
    if run and "files" in run:
        return
    text = (
        f"# {notebook_title(read_notebook(name))}\n\n"
        f"This notebook {'failed' if run else 'has not been run'}, so there is no report. Run\n\n"
        f"    nccmethods reproduce --profile {manifest['profile']} --only {name[:2]} --out DIR\n\n"
        "with this page's folder as `DIR`. If it fails, the message says why."
    )
    page = to_html(new_notebook(cells=[new_markdown_cell(text)]), navigation=navigation(name))
    write_atomic(folder / f"{name}.html", page)


def write_index(folder: Path, manifest: dict[str, Any]) -> None:
    """Write the front page from the folder's own tables."""
    chapters = {
        int(name[:2]): {
            "name": name,
            "title": notebook_title(read_notebook(name)),
            "run": (run := manifest["notebooks"].get(name, {})),
            "tables": [file for file in run.get("files", ()) if file.endswith(".csv")],
            "small": "files" in run and not run.get("full_size", run["profile"] == "paper"),
        }
        for name in notebook_names()
    }
    page = render(
        "index.html",
        title="Nested case-control studies in which only some events become cases",
        manifest=manifest,
        findings=[*_findings(folder), *_verdicts(folder, manifest)],
        headline=_headline(folder, manifest),
        chapters=chapters,
    )
    write_atomic(folder / "index.html", page)


def _headline(folder: Path, manifest: dict[str, Any]) -> dict[str, str] | None:
    """Return the headline figure's address, and the sentence that its own page gives it."""
    for name, run in manifest["notebooks"].items():
        if HEADLINE in run.get("files", ()) and (page := folder / f"{name}.html").exists():
            for image in BeautifulSoup(page.read_bytes(), "html.parser")("img", src=HEADLINE):
                return {"address": HEADLINE, "alt": str(image["alt"])}
    return None


def _findings(folder: Path) -> Iterator[str]:
    """Yield the main results as sentences, every number of them from this run."""
    if (path := folder / "simulation_tables.csv").exists():
        table = pd.read_csv(path)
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
    if (path := folder / "framingham_variance_ratios.csv").exists():
        ratio = pd.read_csv(path).query("weights == 'samuelsen'")["ratio"]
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
            agree, differ = ((verdicts == word).sum() for word in ("reproduced", "differs"))
            text = (
                f"Of the {agree + differ} claims that this run can judge, we reproduce {agree} and "
                f"differ on {differ}."
                if agree + differ
                else "This run passes no verdict on it, which takes the full-size simulations."
            )
            yield f"**The paper.** {text} [The ledger]({name}.html) gives each result."


def _span(values: pd.Series, style: str) -> str:
    return f"{values.min():{style}} to {values.max():{style}}"
