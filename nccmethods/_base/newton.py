"""Newton's method with step halving, for a batch of concave problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, compiled

RUNNING, CONVERGED, COLLINEAR, SEPARATED, STALLED = range(-1, 4)

# Terms are standardised. The last step is taken, so the error left is about its square.
LAST_STEP = 1e-5
MAX_EVALUATIONS = 100
# Information below this, per unit of weight, is rounding noise.
NO_INFORMATION = 1e-11
# A run that ends unconverged beyond this many units per standard deviation was diverging.
DIVERGED = 20.0

Objective = Callable[[Floats], tuple[Floats, Floats, Floats]]


class Solution(NamedTuple):
    """Estimates of shape (terms, batch), and how each column's search ended.

    A separated column has no estimate. It holds the direction in which the search was running off.
    """

    estimate: Floats
    status: Ints


def maximize(objective: Objective, start: Floats, total_weight: Floats) -> Solution:
    """Maximise each column's objective from one starting vector.

    ``objective`` returns the value, the gradient and the lower triangle of minus the Hessian, with
    the batch as the last axis. A column's result does not depend on the other columns.
    """
    size = len(total_weight)
    trial = np.repeat(start[:, None], size, axis=1)
    step = np.zeros_like(trial)
    best = np.full(size, -np.inf)
    status = np.full(size, RUNNING)
    floor = NO_INFORMATION * np.abs(total_weight)
    with np.errstate(all="ignore"):  # an overflow gives NaN, which halves the step
        for _ in range(MAX_EVALUATIONS):
            value, gradient, information = objective(trial)
            running = _advance(value, gradient, information, floor, trial, step, best, status)
            if running == 0:
                break
    ending = np.where(np.abs(trial).max(axis=0, initial=0) > DIVERGED, SEPARATED, STALLED)
    status = np.where(status == RUNNING, ending, status)
    return Solution(np.where(status == SEPARATED, step, trial), status)


@compiled
def _advance(
    value: Floats,
    gradient: Floats,
    information: Floats,
    floor: Floats,
    trial: Floats,
    step: Floats,
    best: Floats,
    status: Ints,
) -> int:
    """Move each running column to its next trial, and return how many still run.

    If the objective rose, the next step is information^-1 gradient. Otherwise the last is halved.

    Input, at ``trial``
        value, gradient    (batch,) and (terms, batch)
        information        (terms, terms, batch), a lower triangle. It is overwritten.
        floor              (batch,): the least pivot that counts as information
    Kept from call to call
        trial, step        (terms, batch): where the search is, and the step that led there
        best, status       (batch,): the highest value so far, and RUNNING or how the search ended
    """
    running = 0
    for b in range(len(value)):
        if status[b] != RUNNING:
            continue
        first = best[b] == -np.inf
        total = value[b]
        for k in range(len(step)):  # infinite information would pass for convergence
            total += information[k, k, b]
        if not (np.isfinite(total) and value[b] >= best[b] - 1e-11 * (1 + abs(best[b]))):
            if first:
                status[b] = STALLED
            for k in range(len(step)):
                step[k, b] /= 2
                trial[k, b] -= step[k, b]
        elif _solve(information, gradient, floor[b], step, b):
            best[b] = value[b]
            length = 0.0
            for k in range(len(step)):
                trial[k, b] += step[k, b]
                length += abs(step[k, b])
            if length < LAST_STEP:
                status[b] = CONVERGED
        else:
            status[b] = COLLINEAR if first else SEPARATED
        running += status[b] == RUNNING
    return running


@compiled
def _solve(a: Floats, gradient: Floats, floor: float, step: Floats, b: int) -> bool:
    """Solve a step = gradient for column b, by Cholesky's method. False if a pivot vanishes.

    ``a`` is replaced by its factor L. Then L y = gradient and L' step = y are solved in turn.
    """
    for k in range(len(step)):
        for c in range(k + 1):
            rest = a[k, c, b]
            for j in range(c):
                rest -= a[k, j, b] * a[c, j, b]
            if c == k and not rest > floor:
                return False
            a[k, c, b] = np.sqrt(rest) if c == k else rest / a[c, c, b]
    for k in range(len(step)):
        rest = gradient[k, b]
        for j in range(k):
            rest -= a[k, j, b] * step[j, b]
        step[k, b] = rest / a[k, k, b]
    for k in range(len(step) - 1, -1, -1):
        for j in range(k + 1, len(step)):
            step[k, b] -= a[j, k, b] * step[j, b]
        step[k, b] /= a[k, k, b]
    return True
