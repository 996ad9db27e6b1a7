"""The paper's own simulation results, to set ours beside."""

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
