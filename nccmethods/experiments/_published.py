"""Published results: the paper's own, and those of our full-size run."""

from pathlib import Path

import pandas as pd


def published_tables() -> pd.DataFrame:
    """Return the figures printed in Tables 2-5 of Zhou, Wang, Zheng and Cai (arXiv 2104.02665).

    Returns
    -------
    DataFrame of shape (78, 13)
        A row per ``table``, ``model``, ``case_fraction``, ``matched`` and ``parameter``, with the
        rounded ``true`` value, the bias of three estimators, the empirical standard deviation
        (``esd``) of two, and the average standard error (``ase``) and coverage for Zhou's weight.
    """
    return pd.read_csv(Path(__file__).with_name("published_tables.csv"), comment="#")


def results_folder() -> Path:
    """Return the folder that holds the tables of the notebooks' published, full-size run.

    It lies inside an installed package, and is ``reports/paper`` in a checkout.

    Examples
    --------
    >>> (results_folder() / "simulation_tables.csv").exists()
    True
    """
    package = Path(__file__).resolve().parents[1]
    shipped = package / "_results"
    return shipped if shipped.is_dir() else package.parent / "reports" / "paper"
