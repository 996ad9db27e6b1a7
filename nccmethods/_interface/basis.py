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

    The new columns are ``(matrix - centre) @ rotation``. After the intercept they have mean 0 and
    variance 1, and are uncorrelated. ``to_terms @ gamma`` turns their coefficients into those of
    the terms. Both matrices have shape (columns, columns); ``ranges`` holds each term's range.
    """

    def __init__(self, matrix: Floats, names: Sequence[str]):
        self.names = list(names)
        self.ranges = np.ptp(np.asfortranarray(matrix), axis=0)
        self.centre = np.zeros(len(names))
        self.centre[1:] = matrix[:, 1:].mean(axis=0)
        self.rotation = np.eye(len(names))
        columns = np.ascontiguousarray((matrix - self.centre).T)
        spreads = np.sqrt((columns**2).mean(axis=1))
        for k in range(1, len(names)):  # Gram-Schmidt, in its modified form
            if self.ranges[k] <= 1e-14 * abs(self.centre[k]):
                raise FitError(f"Term {names[k]!r} is constant on the rows used. Remove it.")
            left = np.sqrt((columns[k] ** 2).sum() / len(matrix))  # what earlier terms leave
            if left < COLLINEARITY * spreads[k]:
                used = np.abs(self.rotation[:k, k]) * spreads[:k] > 1e-6 * spreads[k]
                raise FitError(
                    f"Term {names[k]!r} is collinear with {self._list(used)} on the rows used. "
                    "Remove one of them."
                )
            columns[k] /= left
            self.rotation[:, k] /= left
            along = np.einsum("ki,i->k", columns[k + 1 :], columns[k]) / len(matrix)
            columns[k + 1 :] -= along[:, None] * columns[k]
            self.rotation[:, k + 1 :] -= self.rotation[:, k, None] * along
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
            first_slope = len(solution.estimate) - (len(self.names) - 1)
            slopes = solution.estimate[first_slope:, 0]
            # How far each term moves the linear predictor, in the direction of the divergence.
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
