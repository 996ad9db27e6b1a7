"""A report on a study, from which to write a paper: what ``nccmethods analyze`` shows.

_settings, _labels     what was asked for, and what things are called
_weights, _fits        the choice of weights, and the models (with _formulas and _agreement)
_summary, _methods, _people, _ratios, _prediction, _equation, _supplement
                       the sections, made of the text, tables and figures of _blocks
_document, _report     their order and their files, and the public class
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._report import Report

__all__ = ["Report"]


def __getattr__(name: str) -> Any:
    """Load Matplotlib only for a report: every command reads `_settings` for its help."""
    if name == "Report":
        from ._report import Report

        return Report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
