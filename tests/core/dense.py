"""The paper's formulas as they are printed, on whole matrices. Nothing here uses the library."""

import numpy as np
import pandas as pd
from scipy import special

METHODS = ("zhou", "samuelsen", "horvitz-thompson")
RISK = {
    "logit": special.expit,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "probit": special.ndtr,
}
# The derivatives of log(risk) and of log(1 - risk) in the linear predictor.
SCORES = {
    "logit": lambda eta: (special.expit(-eta), -special.expit(eta)),
    "cloglog": lambda eta: (1 / special.exprel(np.exp(eta)), -np.exp(eta)),
    "probit": lambda eta: (mills(eta), -mills(-eta)),
}


class Design:
    """Sections 2.1, 2.2 and 3. Matrices have a row per set and a column per row of ``data``."""

    def __init__(self, data, sets, match=None, entry=None, strata=None):
        time, self.event = data["time"].to_numpy(), data["event"].to_numpy() == 1
        start = np.zeros(len(data)) if entry is None else data[entry].to_numpy()
        eligible, drawn, self.case = [], [], np.zeros(len(data), bool)
        for _, members in sets.groupby("set", sort=False):
            cases = data["id"].isin(members["id"][members["case"] == 1]).to_numpy()
            pool = (start < time[cases][0]) & (time[cases][0] <= time) & ~cases
            for column, caliper in (match or {}).items():
                values = data[column].to_numpy()
                for own in values[cases]:
                    pool &= abs(values - own) <= caliper if caliper else values == own
            eligible.append(pool)
            drawn.append(data["id"].isin(members["id"]).to_numpy() & ~cases)
            self.case |= cases
        self.eligible, self.drawn = np.array(eligible), np.array(drawn)
        self.pool, self.m = self.eligible.sum(axis=1), self.drawn.sum(axis=1)
        self.control = self.drawn.any(axis=0)
        stratum = np.zeros(len(data)) if strata is None else data[strata].to_numpy()
        self.peers = (stratum[:, None] == stratum) & self.event & self.event[:, None]
        self.pi = self.case_probability(np.ones(len(data)))
        self.p = self.control_probability(self.m / np.maximum(self.pool, 1))

    def case_probability(self, multipliers):
        return ratio(self.peers @ (multipliers * self.case), self.peers @ multipliers)

    def control_probability(self, fraction):
        return 1 - np.prod(1 - self.eligible * fraction[:, None], axis=0)

    def weights(self, method):
        delta, v1, v0, pi, p = self.event * 1, self.case * 1, self.control * 1, self.pi, self.p
        return {
            "zhou": ratio(delta * v1, pi) + (1 - delta) * ratio(v0, p),
            "samuelsen": delta * v1 + (1 - delta * v1) * ratio(v0, p),
            "horvitz-thompson": ratio(v1 | v0, pi + (1 - pi) * p),
        }[method]


def ratio(top, bottom):
    """Divide, taking 0 / 0 as 0."""
    return top / np.where(top == 0, 1, bottom)


def mills(eta):
    return np.sqrt(2 / np.pi) / special.erfcx(-eta / np.sqrt(2))


def newton(step, size):
    estimate = np.zeros(size)
    for _ in range(200):
        change = step(estimate)
        estimate = estimate + change / max(1, abs(change).max())
        if abs(change).max() < 1e-13:
            return estimate
    raise AssertionError("The reference solver did not converge.")


def cox(x, time, event, w, ties="efron", at_risk=None):
    """Return the coefficients, and each row's term of Breslow's hazard at x = 0.

    ``at_risk[i, j]`` says whether j is at risk when i fails.
    """
    if at_risk is None:
        at_risk = time >= time[:, None]
    failing = event & (w != 0)
    tie = (time[failing, None] == time) & failing
    size = tie.sum(axis=1)
    share, counted = w[failing], at_risk[failing] * 1.0
    if ties == "efron":
        earlier = np.tril(tie[:, failing], -1).sum(axis=1)
        share, counted = tie @ w / size, counted - tie * (earlier / size)[:, None]

    def step(beta):
        chance = counted * (w * np.exp(x @ beta))
        chance /= chance.sum(axis=1, keepdims=True)
        mean = chance @ x
        information = (x.T * (share @ chance)) @ x - (mean.T * share) @ mean
        return np.linalg.solve(information, (w * failing) @ x - share @ mean)

    beta = newton(step, x.shape[1])
    return beta, ratio(w * failing, at_risk @ (w * np.exp(x @ beta)))


def glm(x, y, w, link):
    """Solve the weighted binomial score equation."""
    x, y, w = x[w != 0], y[w != 0], w[w != 0]

    def step(gamma):
        below, at, above = (w * np.where(y, *SCORES[link](x @ gamma + h)) for h in (-1e-5, 0, 1e-5))
        return np.linalg.solve((x.T * (below - above) / 2e-5) @ x, x.T @ at)

    return newton(step, x.shape[1])


def censoring_weights(data, horizon, multipliers=None, columns=None):
    """1 / G(T-) for an event and 1 / G(horizon) for a survivor; at a tie, events leave first."""
    time, censored = data["time"].to_numpy(), data["event"].to_numpy() == 0
    v = np.ones(len(time)) if multipliers is None else multipliers
    at_risk = (time > time[:, None]) | ((time == time[:, None]) & censored)
    passed = (time < time[:, None]) & (time <= horizon)
    if columns is None:
        tie = (time == time[:, None]) & censored
        first_of_tie = censored & (np.tril(tie, -1).sum(axis=1) == 0)
        hazard = ratio(first_of_tie * (tie @ v), at_risk @ v)
        survival = np.prod(1 - passed * hazard, axis=1)
    else:
        x = data[columns].to_numpy(float)
        beta, hazard = cox(x, time, censored, v, at_risk=at_risk)
        survival = np.exp(-(passed @ hazard) * np.exp(x @ beta))
    return (~censored | (time > horizon)) / survival


def accuracy(risk, failed, w, omega, fpr=0.05, cutoff=None):
    """Section 2.3.2, with the Brier score and observed over expected events."""
    both = w * omega
    events, others = both * failed, both * ~failed
    if cutoff is None:
        seen = np.unique(risk[both != 0])
        cutoff = seen[(risk > seen[:, None]) @ others / others.sum() <= fpr + 1e-12][0]
    high = risk > cutoff
    wins = (risk[:, None] > risk) + (risk[:, None] == risk) / 2
    return {
        "AUC": events @ wins @ others / (events.sum() * others.sum()),
        "TPR": events @ high / events.sum(),
        "FPR": others @ high / others.sum(),
        "PPV": events @ high / (both @ high),
        "NPV": others @ ~high / (both @ ~high),
        "cutoff": cutoff,
        "Brier": both @ (failed - risk) ** 2 / both.sum(),
        "O/E": (events.sum() / both.sum()) / (w @ risk / w.sum()),
    }


def analyse(data, terms, horizon, model, w, omega, **threshold):
    """Return the coefficients and measures by name. ``model`` is a rule for ties or a link."""
    time, event = data["time"].to_numpy(), data["event"].to_numpy() == 1
    x, failed = data[terms].to_numpy(float), event & (time <= horizon)
    if model in RISK:
        alpha, *beta = glm(np.c_[np.ones(len(x)), x], failed, w * omega, model)
    else:
        beta, hazard = cox(x, time, event, w, model)
        alpha = np.log(hazard[time <= horizon].sum())
    risk = RISK.get(model, RISK["cloglog"])(alpha + (x * beta).sum(axis=1))
    coefficients = {"Intercept": alpha} | dict(zip(terms, beta, strict=True))
    return pd.Series(coefficients | accuracy(risk, failed, w, omega, **threshold))


def derivatives(function, at, rows, step=1e-5):
    """Return a row of central differences for each of these elements of ``at``."""
    nudges = (step * (np.arange(len(at)) == row) for row in rows)
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in nudges])
