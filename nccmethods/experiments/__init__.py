"""Simulation experiments: seeded replicates, exact true values and summaries with their errors."""

from ._published import published_tables
from ._replicate import replicate
from ._scenario import Scenario
from ._summary import save_table, summarize
from ._truth import true_values

__all__ = ["Scenario", "published_tables", "replicate", "save_table", "summarize", "true_values"]
