"""What a model's predictions are judged on: a horizon, and a rule for calling a risk high."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Ints
from .._base.errors import InputError, check_number
from .._method.accuracy import Accuracy
from .._method.censoring import censoring_units
from .._method.estimator import Estimator
from .._method.links import IDENTITY, Link
from .._method.outcome import Outcome
from .._method.risk_models import RiskModel
from .formula import columns_of
from .horizon import censoring_model, check_horizon, status_at
from .specification import Specification
from .subgroups import refuse_filled_in


@dataclass(frozen=True)
class Target:
    """The options of a fit that concern its predictions.

    ``end`` is the horizon, or infinite if there is none. Who is at high risk is decided by
    ``cutoff`` if there is one, else by ``tpr`` unless it is NaN, else by ``fpr``. ``censoring`` is
    the formula of the censoring model, or None for Kaplan-Meier.
    """

    end: float = np.inf
    fpr: float = 0.05
    tpr: float = np.nan
    cutoff: float | None = None
    censoring: str | None = None

    @classmethod
    def checked(
        cls, spec: Specification, horizon: float | None, options: Mapping[str, Any]
    ) -> "Target":
        """Pick these options out of a fit's, and check them."""
        cutoff = options.get("cutoff")
        tpr = options.get("tpr")
        censoring = options.get("censoring")
        fpr = check_number("fpr", options.get("fpr", 0.05), above=0, below=1)
        if cutoff is not None and spec.gives_risks:
            cutoff = check_number("cutoff", cutoff, above=0, below=1)
        elif cutoff is not None:
            cutoff = check_number("cutoff", cutoff)
        if tpr is not None and cutoff is not None:
            raise InputError("tpr and cutoff each decide who is at high risk. Give only one.")
        if horizon is None:
            if (cutoff, tpr, censoring) != (None, None, None):
                raise InputError(
                    "tpr, cutoff and censoring concern the risk by a given time. Give a horizon."
                )
            return cls()
        tpr = np.nan if tpr is None else check_number("tpr", tpr, above=0, below=1)
        if censoring is not None:
            refuse_filled_in(spec.weighting, columns_of(censoring))
        end = check_horizon(spec.outcome, spec.rows, horizon)
        return cls(end, fpr=fpr, tpr=tpr, cutoff=cutoff, censoring=censoring)

    def estimator(self, outcome: Outcome, rows: Ints, model: RiskModel) -> Estimator:
        """Set up the analysis of these rows."""
        if np.isinf(self.end):
            time, ended = outcome.time[outcome.people], outcome.ended[outcome.people]
            return Estimator(model, censoring_units(time, ended, -np.inf))
        censoring = censoring_model(outcome, rows, self.end, self.censoring)
        failed, known = status_at(outcome, rows, self.end)
        threshold = self._threshold(model.link)
        accuracy = Accuracy(
            failed, known, model.link, fpr=self.fpr, threshold=threshold, tpr=self.tpr
        )
        return Estimator(model, censoring.unit, censoring, accuracy)

    def _threshold(self, link: Link | None) -> float:
        """Put the cutoff on the scale of the linear predictor; NaN if a target is to set it."""
        if self.cutoff is None:
            return np.nan
        if link is None or link is IDENTITY:
            return self.cutoff
        # A risk equal to the cutoff is not above it, however the inverse of the link rounds.
        return float(link.predictor(np.array(self.cutoff * (1 + 1e-12 * (1 - self.cutoff)))))
