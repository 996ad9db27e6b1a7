"""Simulation experiments: seeded replicates, exact true values and summaries with their errors."""

from ._replicate import replicate
from ._summary import save_table, summarize
from ._truth import true_values

__all__ = ["replicate", "save_table", "summarize", "true_values"]
