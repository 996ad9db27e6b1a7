"""Ratios, p-values and Wald tests, for any fit that has coefficients and their covariance."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from .._base.arrays import Flags, Floats
from .._base.errors import ASK_ANALYTIC, FitError, InputError, some, suggest
from .formula import parse
from .terms import Terms

SUMMARY = pd.Index(["estimate", "se", "ratio", "lower", "upper", "p"])


class Inference:
    """The usual inference on ``coefficients``, which are named as in ``_terms``."""

    coefficients: pd.DataFrame
    _terms: Terms
    # What the exponential of a coefficient is; None if it has no meaning, as for a probit link.
    _ratio: str | None = "hazard ratio"

    if TYPE_CHECKING:

        @property
        def covariance(self) -> pd.DataFrame: ...

    def summary(self) -> pd.DataFrame:
        """Return each coefficient with its ratio, the ratio's interval and a p-value.

        The columns are ``estimate``, ``se``, ``ratio`` (the exponential of the estimate: a hazard
        ratio or an odds ratio, as ``attrs["ratio"]`` says), ``lower`` and ``upper`` (of the ratio)
        and ``p``, from the two-sided test that the coefficient is 0. That is Wald's test, or the
        score test in a fit with ``interval="score"``.
        """
        estimate, se, lower, upper = self.coefficients.to_numpy().T
        ratios = np.full((3, len(estimate)), np.nan)
        if self._ratio:
            with np.errstate(over="ignore"):
                ratios = np.exp([estimate, lower, upper])
        values = np.column_stack([estimate, se, *ratios, self._p_values(estimate, se)])
        table = pd.DataFrame(values, self.coefficients.index.copy(), SUMMARY.copy())
        table.attrs["ratio"] = self._ratio
        return table

    def wald_test(self, term: str) -> pd.Series:
        """Test that all the coefficients of a term are 0.

        The statistic is b' V^-1 b, for the coefficients b and their covariance V. In a fit with
        ``interval="score"`` it is that of the score test, so that it agrees with the intervals.

        Parameters
        ----------
        term : str
            A term of the formula, such as ``"C(smoking)"``, or several joined by ``+``. The name
            of a column will do if only one term uses it, and so will that of a coefficient.

        Returns
        -------
        Series
            The chi-squared ``statistic``, its degrees of freedom ``df``, and ``p``.
            ``attrs["notes"]`` says if a few people decide it.
        """
        chosen = self.coefficients.index.isin(self._named_by(term))
        statistic = self._statistic(chosen, term)
        df = chosen.sum()
        test = pd.Series({"statistic": statistic, "df": df, "p": chdtrc(df, statistic)}, name=term)
        test.attrs["notes"] = self._notes_on_test(chosen, term)
        return test

    def _p_values(self, estimate: Floats, se: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(2 * ndtr(-np.abs(estimate / se)))

    def _notes_on_test(self, chosen: Flags, term: str) -> list[str]:
        return []

    def _statistic(self, chosen: Flags, term: str) -> float:
        """Return the chi-squared statistic for the chosen coefficients all being 0."""
        estimate = self.coefficients["estimate"].to_numpy()[chosen]
        covariance = self.covariance.to_numpy()[np.ix_(chosen, chosen)]
        if np.isnan(covariance).any():
            raise InputError(f"A test needs a fit with standard errors ({ASK_ANALYTIC}).")
        # On the scale of correlations, the terms' units cannot make the matrix look singular.
        scale = np.sqrt(np.abs(covariance.diagonal())) + np.finfo(float).tiny
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        if values[0] < 1e-13:
            raise FitError(
                f"The estimated covariance of {term!r} is not positive definite, so it cannot be "
                "tested. Use more perturbations, or test fewer coefficients at once."
            )
        return float(((estimate / scale @ vectors) ** 2 / values).sum())

    def _named_by(self, text: str) -> list[str]:
        """Return the names of the coefficients that a test of this text covers."""
        terms = self._terms
        estimated = list(self.coefficients.index)
        if isinstance(text, str) and text in estimated:
            return [text]
        known = {term: str(term) for term in parse(terms.formula).terms}
        literal = isinstance(text, str) and text in (*terms.slices, *terms.columns)
        asked = [text] if literal else [known.get(t, str(t)) for t in list(parse(text).terms)[1:]]
        names = []
        for each in asked or [text]:
            using = [term for term, columns in terms.uses.items() if each in columns]
            found = [each] if each in terms.slices else using
            if not found:
                advice = suggest(each, [*terms.slices, *terms.columns])
                raise InputError(f"The formula {terms.formula!r} has no term {each!r}. {advice}")
            if len(found) > 1:
                raise InputError(
                    f"Several terms use {each!r}: {some(found)}. Name one, or test them together "
                    f"with {' + '.join(found)!r}."
                )
            own = [name for name in terms.names[terms.slices[found[0]]] if name in estimated]
            if not own:
                raise InputError(f"This fit has no coefficient for {found[0]!r} to test.")
            names += own
        return names
