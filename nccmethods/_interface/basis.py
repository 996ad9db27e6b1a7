"""Terms made uncorrelated and of unit variance, so that no solver sees their units or origins."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .._base.errors import FitError, some
from .._base.linear import predictor
from .._base.newton import COLLINEAR, CONVERGED, SEPARATED, Solution

# A term is a combination of earlier ones if they leave less than this share of its spread.
COLLINEARITY = 1e-8


class Basis:
    """A triangular change of basis for a matrix whose first column is the intercept.

    ``to_terms @ gamma`` turns coefficients of the new columns into those of the terms.
    """

    def __init__(self, matrix: Floats, names: Sequence[str]):
        self.names, self.ranges = list(names), np.ptp(matrix, axis=0)
        self.centre = np.r_[0, matrix[:, 1:].mean(axis=0)]
        self.rotation = np.eye(len(names))
        columns = np.ascontiguousarray((matrix - self.centre).T)
        spreads = np.sqrt((columns**2).mean(axis=1))
        for k in range(1, len(names)):  # Gram-Schmidt, in its modified form
            if self.ranges[k] <= 1e-14 * abs(self.centre[k]):
                raise FitError(f"Term {names[k]!r} is constant on the rows used. Remove it.")
            left = np.sqrt((columns[k] ** 2).mean())
            if left < COLLINEARITY * spreads[k]:
                used = np.abs(self.rotation[:k, k]) * spreads[:k] > 1e-6 * spreads[k]
                raise FitError(
                    f"Term {names[k]!r} is collinear with {self._list(used)} on the rows used. "
                    "Remove one of them."
                )
            columns[k] /= left
            self.rotation[:, k] /= left
            along = np.einsum("ki,i->k", columns[k + 1 :], columns[k]) / len(matrix)
            columns[k + 1 :] -= np.outer(along, columns[k])
            self.rotation[:, k + 1 :] -= np.outer(self.rotation[:, k], along)
        self.to_terms = self.rotation.copy()
        self.to_terms[0] -= self.centre @ self.rotation

    def apply(self, matrix: Floats) -> Floats:
        """Return the new columns."""
        return predictor(matrix - self.centre, self.rotation)

    def require_solution(self, solution: Solution, model: str) -> None:
        """Name the reason why a search for the slopes, which end the estimate, found none."""
        status = solution.status[0]
        if status == CONVERGED:
            return
        if status == SEPARATED:
            slopes = solution.estimate[len(solution.estimate) - len(self.names) + 1 :, 0]
            reach = np.abs(self.rotation[:, 1:] @ np.nan_to_num(slopes)) * self.ranges
            raise FitError(
                f"{model} has no finite estimate because of separation: "
                f"{self._list(reach >= reach.max() / 2)} can tell some outcomes perfectly. "
                "Merge rare categories, or remove the term."
            )
        if status == COLLINEAR:
            raise FitError(
                f"{model} has no estimate: its terms are constant or collinear among the people "
                "who inform it (those at risk at an event, or of known status at the horizon). "
                f"Remove one of {self._list(self.ranges > 0)}."
            )
        raise FitError(f"{model} did not converge. Look for extreme values, or use fewer terms.")

    def _list(self, chosen: np.ndarray) -> str:
        return some(repr(self.names[k]) for k in np.flatnonzero(chosen))
