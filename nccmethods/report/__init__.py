"""A report on a study, from which to write a paper: what ``nccmethods analyze`` shows."""

from ._report import Report

__all__ = ["Report"]
