"""The options that the paper lacks, built from the functions of `nccmethods.paper` alone."""

import numpy as np
import pandas as pd

from nccmethods import paper

METHODS = ("zhou", "samuelsen", "horvitz-thompson")


class Design:
    """A sample with delayed entry, strata of cases, or several cases in a set."""

    def __init__(self, data, sets, match=None, entry=None, strata=None):
        eligible, drawn, self.case = [], [], np.zeros(len(data), bool)
        for _, members in sets.groupby("set", sort=False):
            cases = data["id"].isin(members["id"][members["case"] == 1]).to_numpy()
            pool = np.all([paper.risk_set(data, i, match) for i in np.flatnonzero(cases)], axis=0)
            if entry is not None:
                pool &= data[entry].to_numpy() < data["time"][cases].iloc[0]
            eligible.append(pool)
            drawn.append(data["id"].isin(members["id"]).to_numpy() & ~cases)
            self.case |= cases
        self.event = data["event"].to_numpy() == 1
        self.eligible, self.drawn = np.array(eligible), np.array(drawn)
        self.pool, self.m = self.eligible.sum(axis=1), self.drawn.sum(axis=1)
        self.control = self.drawn.any(axis=0)
        stratum = np.zeros(len(data)) if strata is None else data[strata].to_numpy()
        self.peers = (stratum[:, None] == stratum) & self.event & self.event[:, None]
        self.pi = self.case_probability(np.ones(len(data)))
        self.p = paper.control_probability(self.eligible, paper.divide(self.m, self.pool))

    def case_probability(self, multipliers):
        return paper.divide(self.peers @ (multipliers * self.case), self.peers @ multipliers)

    def weights(self, method):
        if method == "zhou":
            return paper.zhou_weight(self.event, self.case, self.control, self.pi, self.p)
        if method == "samuelsen":
            return paper.samuelsen_weight(self.event, self.case, self.control, self.p)
        sampled = self.case | self.control
        return paper.horvitz_thompson_weight(self.event, sampled, self.pi, self.p)


def censoring_weights(data, horizon, multipliers=None, columns=None):
    """By Kaplan-Meier, or by a Cox model in some columns. At a tie, events leave first."""
    time, censored = data["time"].to_numpy(), data["event"].to_numpy() == 0
    if columns is None:
        return paper.censoring_weights(time, ~censored, horizon, multipliers)
    count = np.ones(len(time)) if multipliers is None else multipliers
    z = data[columns].to_numpy(float)
    rank = np.unique(time, return_inverse=True)[1] + censored / 2
    ratio = np.exp(z @ paper.fit_cox(z, rank, censored, count))
    steps = count[censored] / (paper.at_risk(rank, censored) @ (count * ratio))
    passed = (time[censored] < time[:, None]) & (time[censored] <= horizon)
    return (~censored | (time > horizon)) * np.exp(passed @ steps * ratio)


def analyse(data, terms, horizon, model, w, omega, fpr=0.05, cutoff=None):
    """`paper.estimate`, with either rule for ties, a given cutoff, the Brier score and O/E."""
    used = w != 0
    time, event = data["time"].to_numpy()[used], data["event"].to_numpy()[used] == 1
    z, failed = data[terms].to_numpy(float)[used], event & (time <= horizon)
    w, both = w[used], (w * omega)[used]
    if model in paper.LINKS:
        alpha, *beta = paper.fit_glm(z, failed, both, model)
    else:
        beta = paper.fit_cox(z, time, event, w, ties=model)
        alpha = np.log(paper.breslow(z, time, event, w, beta, horizon))
    risk = risk_under(model)(alpha + (z * beta).sum(axis=1))
    if cutoff is None:
        cutoff = paper.cutoff_for(fpr, risk, failed, both)
    found = {"Intercept": alpha} | dict(zip(terms, beta, strict=True))
    found |= paper.accuracy(risk, failed, both, cutoff)
    found["Brier"] = np.average((failed - risk) ** 2, weights=both)
    found["O/E"] = np.average(failed, weights=both) / np.average(risk, weights=w)
    return pd.Series(found)


def risk_under(model):
    return paper.LINKS.get(model, paper.LINKS["cloglog"])[0]


def derivatives(function, at, rows, step=1e-5):
    """Return a row of central differences for each of these elements of ``at``."""
    nudges = (step * (np.arange(len(at)) == row) for row in rows)
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in nudges])
