"""The front page of a folder of reports, and the claims and links that tie its pages together."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell, new_notebook

from .._base.checks import InputError, require_columns, some
from .._base.output import FORMULA_STARTS, write_atomic, write_csv
from .._runs.execute import notebook_names, read_notebook
from .html import notebook_title, render, to_html

HEADLINE = "figures/headline.png"
CLAIMS = "claims.csv"
CLAIM_COLUMNS = ["item", "claim", "result", "verdict"]
VERDICTS = ("reproduced", "differs", "extension")
ITEM_ORDER = ("Equation", "Table", "Figure", "Remark", "Section", "Appendix")


def navigation(name: str) -> dict[str, tuple[str, str]]:
    """Return the links from a notebook's page to its neighbours and to the front page."""
    names = notebook_names()
    position = names.index(name)
    links = {"index": ("Contents", "index.html")}
    for side, index in (("previous", position - 1), ("next", position + 1)):
        if 0 <= index < len(names):
            links[side] = (notebook_title(read_notebook(names[index])), f"{names[index]}.html")
    return links


def take_claims(folder: Path, name: str) -> pd.DataFrame:
    """Return the claims that a notebook saved in a folder, and remove their file."""
    path = folder / f"claims_{name[:2]}.csv"
    claims = _read_claims(path)
    require_columns(claims, CLAIM_COLUMNS, path.name)
    if unknown := set(claims["verdict"]) - set(VERDICTS):
        raise InputError(f"A verdict in {path.name} must be {some(VERDICTS)}; got {some(unknown)}.")
    path.unlink(missing_ok=True)
    return claims[CLAIM_COLUMNS].assign(notebook=name)


def write_claims(folder: Path, name: str, claims: pd.DataFrame) -> None:
    """Replace one notebook's rows in the table of all claims."""
    others = _read_claims(folder / CLAIMS).query("notebook != @name")
    write_csv(pd.concat([others, claims]).sort_values("notebook", kind="stable"), folder / CLAIMS)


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
    claims = sorted(_read_claims(folder / CLAIMS).to_dict("records"), key=_place_in_paper)
    reports = [
        {
            "name": name,
            "title": notebook_title(read_notebook(name)),
            "run": (run := manifest["notebooks"].get(name, {})),
            "tables": [file for file in run.get("files", ()) if file.endswith(".csv")],
        }
        for name in notebook_names()
    ]
    page = render(
        "index.html",
        title="Nested case-control studies in which only some events become cases",
        manifest=manifest,
        findings=list(_findings(folder)),
        headline=_headline(folder, manifest),
        reports=reports,
        claims=claims,
    )
    write_atomic(folder / "index.html", page)


def _read_claims(path: Path) -> pd.DataFrame:
    if not path.exists():
        return pd.DataFrame(columns=[*CLAIM_COLUMNS, "notebook"], dtype=str)
    claims = pd.read_csv(path, dtype=str, keep_default_na=False)
    # On disk, a sentence that starts with a sign has an apostrophe for the sake of spreadsheets.
    return claims.replace(f"^'(?=[{re.escape(''.join(FORMULA_STARTS))}])", "", regex=True)


def _place_in_paper(claim: dict[Any, Any]) -> tuple[int, bool, list[str]]:
    item = claim["item"]
    kind = next((n for n, word in enumerate(ITEM_ORDER) if item.startswith(word)), len(ITEM_ORDER))
    number = re.search(r"([AB]\.)?(\d[\d.]*)", item)
    parts = [part.zfill(3) for part in number[0].split(".")] if number else [item]
    return kind, bool(number and number[1]), parts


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
            f"**Real data.** In repeated samples of the cohort of notebook 7, Samuelsen's weight "
            f"has the larger variance in {(ratio > 1).sum()} of {len(ratio)} comparisons, with a "
            f"median ratio of {ratio.median():.1f}."
        )


def _span(values: pd.Series, style: str) -> str:
    return f"{values.min():{style}} to {values.max():{style}}"
