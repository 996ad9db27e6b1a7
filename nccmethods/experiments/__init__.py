"""Simulation experiments: seeded replicates, exact true values and summaries with their errors."""

from ._published import published_tables, results_folder
from ._replicate import replicate
from ._scenario import Scenario
from ._summary import save_table, summarize
from ._truth import true_values
from ._variance_methods import perturbation_parts, rival_standard_errors

__all__ = [
    "Scenario",
    "perturbation_parts",
    "published_tables",
    "replicate",
    "results_folder",
    "rival_standard_errors",
    "save_table",
    "summarize",
    "true_values",
]
