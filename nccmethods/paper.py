"""The method of Zhou, Wang, Zheng and Cai (arXiv:2104.02665), as plain functions in its order.

This file is for reading. It needs only numpy, scipy and pandas, so it can be copied out and used by
itself. It checks no input and makes no attempt to be fast: to analyse a study, use the rest of
`nccmethods`, whose tests hold it to these functions. Sections and equations are the paper's.

A cohort is a table with a row for each of N people. Person j is followed until ``time`` T_j, when
they have the ``event`` (delta_j = 1) or are censored (delta_j = 0). Every array of people has
length N and the order of the table's rows.

A whole study, from the cohort to standard errors:

>>> rng = np.random.default_rng(1)
>>> cohort = simulate_cohort(2000, rng)
>>> sample = draw_sample(cohort, case_fraction=0.5, controls=3, rng=rng, match={"M1": 0})
>>> w = sampling_weights(sample)
>>> omega = censoring_weights(cohort["time"], cohort["event"], horizon=1.0)
>>> estimates = estimate(cohort, ["Z", "B"], 1.0, w, omega)
>>> draws = perturb(cohort, ["Z", "B"], 1.0, sample, n_draws=20, rng=rng)
>>> pd.DataFrame({"estimate": estimates, "se": draws.std()}).loc[["Z", "B", "AUC"]].round(2)
     estimate    se
Z        0.79  0.21
B        0.58  0.15
AUC      0.79  0.05
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

Array = np.ndarray


# Section 2.1. Drawing the sample ------------------------------------------------------------------


class Sample(NamedTuple):
    """Who was drawn. The two matrices have a row for each case i and a column for each person j."""

    event: Array  # delta_j
    case: Array  # V_1j: was j drawn as a case?
    eligible: Array  # is j in the risk set R_i, and not i?
    drawn: Array  # V_0j^i: was j drawn as a control for i?


def risk_set(cohort: pd.DataFrame, i: int, match: dict[str, float] | None = None) -> Array:
    """Flag those who may be a control for the case in row i.

        R_i = {k : T_k >= T_i and |M_k - M_i| <= a_0}

    ``match`` gives the caliper a_0 of each matching column M. A case is never their own control.
    """
    time = cohort["time"].to_numpy()
    eligible = time >= time[i]
    for column, caliper in (match or {}).items():
        values = cohort[column].to_numpy()
        if caliper == 0:
            eligible &= values == values[i]
        else:
            eligible &= np.abs(values - values[i]) <= caliper
    eligible[i] = False
    return eligible


def draw_sample(
    cohort: pd.DataFrame,
    case_fraction: float,
    controls: int,
    rng: np.random.Generator,
    match: dict[str, float] | None = None,
) -> Sample:
    """Draw a fraction pi_1 of the events as cases, and m ``controls`` from each one's risk set."""
    event = cohort["event"].to_numpy() == 1
    n_cases = round(case_fraction * event.sum())
    case = np.zeros(len(cohort), bool)
    case[rng.choice(np.flatnonzero(event), n_cases, replace=False)] = True

    eligible = np.array([risk_set(cohort, i, match) for i in np.flatnonzero(case).tolist()])
    drawn = np.zeros_like(eligible)
    for row in range(n_cases):
        candidates = np.flatnonzero(eligible[row])
        size = min(controls, len(candidates))  # a small risk set is drawn whole
        drawn[row, rng.choice(candidates, size, replace=False)] = True
    return Sample(event, case, eligible, drawn)


def sample_from_sets(
    cohort: pd.DataFrame, sets: pd.DataFrame, match: dict[str, float] | None = None
) -> Sample:
    """Describe a sample drawn elsewhere. ``sets`` has the columns ``set``, ``id`` and ``case``."""
    case = np.zeros(len(cohort), bool)
    eligible, drawn = [], []
    for _, members in sets.groupby("set", sort=False):
        is_case = cohort["id"].isin(members["id"][members["case"] == 1]).to_numpy()
        is_control = cohort["id"].isin(members["id"][members["case"] == 0]).to_numpy()
        (i,) = np.flatnonzero(is_case).tolist()  # each set has one case
        case[i] = True
        eligible.append(risk_set(cohort, i, match))
        drawn.append(is_control)
    return Sample(cohort["event"].to_numpy() == 1, case, np.array(eligible), np.array(drawn))


# Sections 2.2 and 3. The sampling weights ---------------------------------------------------------


def divide(top: Array, bottom: Array | float) -> Array:
    """Divide, taking 0 / 0 as 0: someone who could not be drawn was not, and has no weight."""
    return top / np.where(top == 0, 1, bottom)


def control_probability(eligible: Array, fraction: Array) -> Array:
    """Return each person's chance of being drawn as a control at least once. Equation (2):

        p_0j = 1 - product over the cases i with j in R_i of {1 - m / (n_i - 1)}

    ``fraction`` holds m / (n_i - 1), the share of each case's risk set that was drawn.
    """
    never_drawn = np.ones(eligible.shape[1])
    for in_risk_set, share in zip(eligible, fraction, strict=True):
        never_drawn *= 1 - share * in_risk_set
    return 1 - never_drawn


def zhou_weight(event: Array, case: Array, control: Array, pi: Array | float, p: Array) -> Array:
    """Return the paper's weight: the cases stand for all the events. Equation (1):

        w_j = delta_j V_1j / pi_1 + (1 - delta_j) V_0j / p_0j

    An event who was drawn only as a control gets no weight.
    """
    return divide(event * case, pi) + divide((1 - event) * control, p)


def samuelsen_weight(event: Array, case: Array, control: Array, p: Array) -> Array:
    """Return Samuelsen's weight: a case stands for nobody else. Equation (5):

        w_j = delta_j V_1j + (1 - delta_j V_1j) V_0j / p_0j

    The other events are left to those drawn as controls, whose p_0j can be tiny.
    """
    return event * case + divide((1 - event * case) * control, p)


def horvitz_thompson_weight(event: Array, sampled: Array, pi: Array | float, p: Array) -> Array:
    """Return one over the chance of being sampled, whether as a case or as a control:

        w_j = V_j / {delta_j pi_1 + (1 - delta_j pi_1) p_0j}

    The journal version of the paper adds this weight (Biometrical Journal 64:1240, 2022).
    """
    return divide(sampled, event * pi + (1 - event * pi) * p)


def sampling_weights(sample: Sample, method: str = "zhou") -> Array:
    """Return everyone's weight by the method "zhou", "samuelsen" or "horvitz-thompson"."""
    event, case, eligible, drawn = sample
    control = drawn.sum(axis=0) > 0  # V_0j
    pi = case.sum() / event.sum()
    fraction = divide(drawn.sum(axis=1), eligible.sum(axis=1))
    p = control_probability(eligible, fraction)
    weights = {
        "zhou": zhou_weight(event, case, control, pi, p),
        "samuelsen": samuelsen_weight(event, case, control, p),
        "horvitz-thompson": horvitz_thompson_weight(event, case | control, pi, p),
    }
    return weights[method]


# Section 2.3.1. The two risk models, and the censoring weights ------------------------------------

# Both models have the form of equation (3): P(event by t_0 | Z) = g(alpha + beta'Z).
# For each link, this is g and its derivative. The Cox model's is "cloglog".
LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "logit": (special.expit, lambda eta: special.expit(eta) * special.expit(-eta)),
    "cloglog": (lambda eta: -np.expm1(-np.exp(eta)), lambda eta: np.exp(eta - np.exp(eta))),
    "probit": (special.ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)),
}


def newton(score_and_information: Callable[[Array], tuple[Array, Array]], size: int) -> Array:
    """Find where the score U is 0, by steps of I^-1 U from 0. No step is longer than 1."""
    coefficients = np.zeros(size)
    for _ in range(200):
        score, information = score_and_information(coefficients)
        step = np.linalg.solve(information, score)
        longest = np.abs(step).max()
        coefficients = coefficients + step / max(longest, 1)
        if longest < 1e-12:
            return coefficients
    raise np.linalg.LinAlgError("Newton's method did not converge.")


def at_risk(time: Array, event: Array, entry: Array | None = None) -> Array:
    """Return a matrix that is 1 where person j (column) is at risk at event i (row).

    With delayed ``entry``, which the paper does not have, j must also have entered by then.
    """
    event_time = time[event][:, None]
    entered = True if entry is None else entry < event_time
    return ((time >= event_time) & entered).astype(float)


def fit_cox(
    z: Array, time: Array, event: Array, w: Array, ties: str = "efron", entry: Array | None = None
) -> Array:
    """Return the beta that maximises the weighted log partial likelihood

        l(beta) = sum over events i of w_i {beta'Z_i - log sum over j at risk of w_j exp(beta'Z_j)}

    ``z`` has a row per person and a column per marker, and ``event`` is boolean. The paper has no
    tied times. For those, the formula is Breslow's rule. Under Efron's, the k-th of d tied events
    (from k = 0) leaves k / d of each of them out of the risk set, and has their mean weight.
    """
    event = event & (w != 0)  # an event without weight is not in the analysis
    counted = at_risk(time, event, entry)
    event_weight = w[event]
    if ties == "efron":
        tied = time[event] == time[event][:, None]
        d = tied.sum(axis=1)
        k = np.tril(tied, -1).sum(axis=1)
        counted[:, event] -= tied * (k / d)[:, None]
        event_weight = tied @ event_weight / d

    def score_and_information(beta: Array) -> tuple[Array, Array]:
        # Each person's chance of being the one to fail, given that someone fails then.
        chance = counted * (w * np.exp(z @ beta))
        chance /= chance.sum(axis=1, keepdims=True)
        expected = chance @ z
        score = w[event] @ z[event] - event_weight @ expected
        second_moment = (z.T * (event_weight @ chance)) @ z
        return score, second_moment - (expected.T * event_weight) @ expected

    return newton(score_and_information, z.shape[1])


def breslow(z: Array, time: Array, event: Array, w: Array, beta: Array, horizon: float) -> float:
    """Return Breslow's estimate of the cumulative baseline hazard at the horizon t_0:

        Lambda_0 = sum over events i by t_0 of w_i / sum over j at risk of w_j exp(beta'Z_j)

    Its logarithm is the Cox model's alpha in equation (3).
    """
    event = event & (w != 0)
    total_risk = at_risk(time, event) @ (w * np.exp(z @ beta))
    steps = w[event] / total_risk
    return float(steps[time[event] <= horizon].sum())


def censoring_weights(
    time: ArrayLike, event: ArrayLike, horizon: float, multipliers: Array | None = None
) -> Array:
    """Return the weights that make up for those censored before the horizon t_0:

        omega_j = delta_j I(T_j <= t_0) / G(T_j) + I(T_j > t_0) / G(t_0)

    G is the Kaplan-Meier estimate of the chance of being still uncensored, from the whole cohort.
    An event comes before a censoring at the same time. In a perturbation, person j counts as
    ``multipliers[j]`` people.
    """
    time = np.asarray(time)
    event = np.asarray(event) == 1
    count = np.ones(len(time)) if multipliers is None else multipliers

    distinct, position = np.unique(time, return_inverse=True)
    leaving = np.bincount(position, count)
    censored = np.bincount(position, count * ~event)
    staying = leaving.sum() - np.cumsum(leaving)
    hazard = divide(censored, censored + staying)
    g = np.cumprod(np.append(1, 1 - hazard))  # g[k] is G after the first k distinct times

    g_at_own_time = g[position]
    g_at_horizon = g[np.sum(distinct <= horizon)]
    return divide(event & (time <= horizon), g_at_own_time) + divide(time > horizon, g_at_horizon)


def fit_glm(z: Array, failed: Array, weights: Array, link: str = "logit") -> Array:
    """Return the time-dependent GLM's (alpha, beta), which maximise the weighted log likelihood

        sum over j of w_j omega_j {Y_j log P_j + (1 - Y_j) log(1 - P_j)}

    where Y_j says who ``failed`` by t_0, P_j = g(alpha + beta'Z_j), and ``weights`` is w * omega.
    """
    x = np.column_stack([np.ones(len(z)), z])
    g, g_prime = LINKS[link]

    def score(gamma: Array) -> Array:
        risk = g(x @ gamma)
        variance = np.maximum(risk * (1 - risk), 1e-16)  # a risk can round to 1
        return x.T @ (weights * (failed - risk) * g_prime(x @ gamma) / variance)

    def score_and_information(gamma: Array) -> tuple[Array, Array]:
        slope = optimize.approx_fprime(gamma, score)  # a numerical derivative serves every link
        return score(gamma), -np.atleast_2d(slope)

    return newton(score_and_information, x.shape[1])


# Section 2.3.2. Accuracy --------------------------------------------------------------------------
# In these, ``weights`` is w * omega, and ``failed`` flags those who had the event by t_0.


def auc(risk: Array, failed: Array, weights: Array) -> float:
    """Return the chance that someone who failed had a higher risk than someone who did not.

    Equation (4), with a sum over every i who failed and every j who did not. A tie counts one half.

        AUC = sum of w_i omega_i w_j omega_j I(P_i > P_j) / sum of w_i omega_i w_j omega_j
    """
    difference = risk[failed][:, None] - risk[~failed]
    wins = (difference > 0) + (difference == 0) / 2
    pair_weights = weights[failed][:, None] * weights[~failed]
    return float((pair_weights * wins).sum() / pair_weights.sum())


def cutoff_for(fpr: float, risk: Array, failed: Array, weights: Array) -> float:
    """Return the lowest observed risk c at which FPR(c) is at most the target."""
    candidates = np.unique(risk[weights != 0])
    above = risk[~failed] > candidates[:, None]
    rates = above @ weights[~failed] / weights[~failed].sum()
    return float(candidates[rates <= fpr + 1e-12][0])  # so that exactly 5 in 100 meets 0.05


def accuracy(risk: Array, failed: Array, weights: Array, cutoff: float) -> dict[str, float]:
    """Return the AUC, and four weighted shares:

        TPR = P(high | failed)    FPR = P(high | not failed)
        PPV = P(failed | high)    NPV = P(not failed | not high)

    A risk is high if it is above the cutoff c.
    """
    high = risk > cutoff

    def share(flag: Array, among: Array) -> float:
        return float(weights[flag & among].sum() / weights[among].sum())

    return {
        "AUC": auc(risk, failed, weights),
        "TPR": share(high, among=failed),
        "FPR": share(high, among=~failed),
        "PPV": share(failed, among=high),
        "NPV": share(~failed, among=~high),
        "cutoff": cutoff,
    }


def estimate(
    cohort: pd.DataFrame,
    markers: list[str],
    horizon: float,
    w: Array,
    omega: Array,
    model: str = "cox",
    fpr: float = 0.05,
) -> pd.Series:
    """Fit "cox", or the GLM with a named link, and return its coefficients and its accuracy."""
    sampled = w != 0  # the markers of the others are not needed, and may be missing
    z = cohort[markers].to_numpy(float)[sampled]
    time = cohort["time"].to_numpy()[sampled]
    event = cohort["event"].to_numpy()[sampled] == 1
    failed = event & (time <= horizon)
    both = (w * omega)[sampled]

    if model == "cox":
        beta = fit_cox(z, time, event, w[sampled])
        alpha = np.log(breslow(z, time, event, w[sampled], beta, horizon))
        g, _ = LINKS["cloglog"]
    else:
        gamma = fit_glm(z, failed, both, link=model)
        alpha, beta = gamma[0], gamma[1:]
        g, _ = LINKS[model]

    risk = g(alpha + (z * beta).sum(axis=1))  # equation (3)
    cutoff = cutoff_for(fpr, risk, failed, both)
    coefficients = {"Intercept": alpha} | dict(zip(markers, beta, strict=True))
    return pd.Series(coefficients | accuracy(risk, failed, both, cutoff))


# Section 2.5. Standard errors by perturbation -----------------------------------------------------


def perturbed_weights(
    sample: Sample, own: Array, pairs: Array, fresh: Array | None = None
) -> Array:
    """Return equation (1) with each indicator and each probability perturbed:

        V*_1j = V_1j I_jj
        pi*_1 = sum of I_jj V_1j / sum of I_jj delta_j
        V*_0j = 1 - product over the cases i of (1 - V_0j^i I_ij)
        p*_0j = equation (2), with m replaced by the sum over l of V_0l^i I_il

    The multipliers I have mean 1 and variance 1. ``own`` holds I_jj, and ``pairs`` holds I_ij in
    the shape of ``sample.drawn``. As printed, V*_0j can be negative for someone drawn twice. If
    ``fresh`` is given, such a person gets that multiplier instead: it has the same mean and
    variance, and is positive.
    """
    event, case, eligible, drawn = sample
    case_star = case * own
    pi_star = case_star.sum() / (event * own).sum()

    control_star = 1 - np.prod(1 - pairs, axis=0, where=drawn)
    if fresh is not None:
        control_star = np.where(drawn.sum(axis=0) > 1, fresh, control_star)

    # The paper is silent on tiny risk sets. A share cannot pass 1, and a whole set stays whole.
    size = eligible.sum(axis=1)
    fraction_star = np.minimum(divide(pairs.sum(axis=1, where=drawn), size), 1)
    fraction_star[drawn.sum(axis=1) == size] = 1
    p_star = control_probability(eligible, fraction_star)
    return zhou_weight(event, case_star, control_star, pi_star, p_star)


def perturb(
    cohort: pd.DataFrame,
    markers: list[str],
    horizon: float,
    sample: Sample,
    n_draws: int,
    rng: np.random.Generator,
    model: str = "cox",
    scheme: str = "fresh",
) -> pd.DataFrame:
    """Repeat `estimate` with perturbed weights, a row per draw. Each column's SD is its SE.

    The multipliers are Exp(1) variables. The ``scheme`` is "fresh" or "printed".
    """
    draws = []
    for _ in range(n_draws):
        own = rng.exponential(size=len(cohort))
        pairs = np.zeros(sample.drawn.shape)
        pairs[sample.drawn] = rng.exponential(size=sample.drawn.sum())  # no other I_ij is used
        fresh = rng.exponential(size=len(cohort)) if scheme == "fresh" else None

        w = perturbed_weights(sample, own, pairs, fresh)
        omega = censoring_weights(cohort["time"], cohort["event"], horizon, multipliers=own)
        draws.append(estimate(cohort, markers, horizon, w, omega, model))
    return pd.DataFrame(draws)


# Section 4.1. The simulated cohort ----------------------------------------------------------------


def simulate_cohort(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate a clinical marker Z, a biomarker B, follow-up, and matching variables M1 and M2.

        log T = 1.5 - 0.25 Z - 0.25 B + 0.5 epsilon

    With an extreme-value epsilon, this is a Cox model in which both coefficients are 0.5.
    """
    z = rng.standard_normal(n)
    b = z + rng.standard_normal(n)
    epsilon = np.log(rng.standard_exponential(n))
    onset = np.exp(1.5 - 0.25 * z - 0.25 * b + 0.5 * epsilon)

    dropout = 0.1 + rng.gamma(shape=2, scale=1 / 2, size=n)  # the paper's Gamma(2, 2) has rate 2
    end_of_study = rng.uniform(0.5, 2, n)
    censoring = np.minimum(dropout, end_of_study)

    m1 = special.ndtr(z + rng.standard_normal(n)) > 0.5
    m2 = np.rint(5 * special.ndtr(b + rng.standard_normal(n)))
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "time": np.minimum(onset, censoring),
            "event": (onset <= censoring).astype(int),
            "Z": z,
            "B": b,
            "M1": m1.astype(int),
            "M2": m2.astype(int),
        }
    )
