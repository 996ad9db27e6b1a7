"""The sections on association: the model's ratios, and the exposure in detail."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import chdtrc, ndtri

from .. import plots
from .._base.errors import InputError
from .._interface.inference import Inference
from .._interface.internals import fitted_terms
from ._blocks import (
    CI,
    Blocks,
    Figure,
    Heading,
    Table,
    decimals_for,
    if_possible,
    listing,
    number,
    p_value,
    ratio,
    say,
)
from ._fits import ReportFits, Weighted
from ._formulas import SPLINE, crude_formulas, quoted, readable

MOST_IN_FOREST = 25


def ratios_of(fit: Inference) -> pd.DataFrame:
    """Return the rows of a summary that mean something on their own."""
    table = fit.summary().drop("Intercept", errors="ignore")
    return table.loc[[not SPLINE.search(name) for name in table.index]].rename(index=readable)


def model(a: ReportFits) -> Blocks:
    """Crude, adjusted and conditional ratios."""
    yield Heading(f"{a.ratio.capitalize()}s")
    tables, notes = {}, list(fitted_terms(a.main).notes)
    if len(fitted_terms(a.main).columns) > 1 and (crude := _crude(a, notes)):
        tables["Crude"] = pd.concat(crude)
    tables["Adjusted" if tables else "Model"] = own = ratios_of(a.main)
    if isinstance(a, Weighted):
        source = f"{a.settings.n_perturbations:,} perturbations" * a.perturbed
        yield say(
            f"The model is a weighted {model_name(a)}, with the terms {a.settings.formula}. Its "
            f"intervals come from {source or 'the closed-form variance'}."
            + " Those of the further models in this report are closed-form." * a.perturbed
            + " With a competing event, the hazard ratios are cause-specific."
            * (a.competing and a.settings.model == "cox"),
            _on_conditional(a),
        )
        tables |= {"Conditional": ratios_of(a.conditional)} if a.conditional else {}
    else:
        yield say(
            f"The model is a conditional logistic regression, with the terms {a.settings.formula}. "
            "If the controls were drawn from those at risk, its odds ratios estimate hazard ratios."
        )
    if fit := a.conditional:
        yield say(" ".join(readable(n) for n in fit.notes if n not in fitted_terms(fit).notes))

    tables = {label: table.reindex(own.index) for label, table in tables.items()}
    cells = {k: [ratio(row) for _, row in table.iterrows()] for k, table in tables.items()}
    table = pd.DataFrame(cells, own.index)
    table.insert(len(cells) - ("Conditional" in cells), "p", own["p"].map(p_value))
    caption = f"{a.ratio.capitalize()}s ({CI})."
    if len(own):
        notes.insert(0, "A ratio is per unit of its term, or against the category not listed.")
        notes += ["A crude ratio is from a model of that column alone."] * ("Crude" in tables)
        yield Table("ratios", caption, table, " ".join(notes))
        shown = {label: each.head(MOST_IN_FOREST) for label, each in tables.items()}
        ax = plots.forest(shown)
        ax.set_xlabel(f"{a.ratio.capitalize()} ({CI}), on a log scale")
        caption += f" The first {MOST_IN_FOREST} are shown." * (len(own) > MOST_IN_FOREST)
        reading = (
            "An interval that crosses the line at 1 is compatible with no association. A ratio "
            "that moves on adjustment may be confounded by the other terms. Ratios are per unit, "
            "so their sizes cannot be compared between terms."
        )
        yield Figure("forest", caption, ax, reading)
    yield from if_possible("The tests of whole terms", _whole_terms(a))
    if isinstance(a, Weighted) and a.settings.model == "cox" and a.exposure:
        yield from if_possible("The test of proportional hazards", _proportional_hazards(a))


def model_name(a: Weighted) -> str:
    """Name the kind of model."""
    if a.settings.model == "glm" and a.settings.horizon:
        return f"logistic model for the event by {a.at(a.settings.horizon)}"
    return "Cox model"


def _crude(a: ReportFits, notes: list[str]) -> list[pd.DataFrame]:
    tables = []
    for formula in crude_formulas(a.settings.formula):
        try:
            tables.append(ratios_of(a.refit(formula)))
        except InputError:
            notes.append(f"There is no crude estimate for {formula}.")
    return tables


def _on_conditional(a: Weighted) -> str:
    if a.conditional is None:
        return f"Conditional logistic regression cannot be shown. {a.no_conditional}"
    return (
        "Beside it is conditional logistic regression, which needs no weights: it compares each "
        f"case with its own controls, in {a.conditional.n_sets:,} sets, and so also adjusts for "
        "the matching. Its odds ratios estimate hazard ratios"
        + (
            ", which are nearer to 1 than the model's odds ratios. "
            if a.settings.model == "glm"
            else ". "
        )
        + ("See the warning about the two analyses." if a.disagreement else "")
    )


def _whole_terms(a: ReportFits) -> Blocks:
    terms, fitted = fitted_terms(a.main), set(a.main.coefficients.index)
    several = [t for t, where in terms.slices.items() if len(fitted & {*terms.names[where]}) > 1]
    if tests := [f"{t}, {p_value(a.main.wald_test(t)['p'], lead=True)}" for t in several]:
        yield say(f"Wald tests of all the coefficients of a term at once: {'; '.join(tests)}.")


def _proportional_hazards(a: Weighted) -> Blocks:
    tests = a.quick.proportional_hazards_test()
    doubtful = tests.index[:-1][tests["p"].iloc[:-1] < 0.05]
    verdict = "The test of proportional hazards finds no sign that a ratio changes with time."
    if len(doubtful) or tests["p"].iloc[-1] < 0.05:
        verdict = (
            f"The hazard ratio of {listing(doubtful) or 'some term'} may change with time "
            "(p < 0.05), in which case the ratio above is an average over follow-up. Consider "
            "strata() for a category, or --model glm for the risk by a horizon."
        )
    yield say(verdict)
    table = pd.DataFrame({"Chi-squared": tests["statistic"].map(lambda x: number(x, 2))})
    table = table.assign(df=tests["df"].astype(str), p=tests["p"].map(p_value))
    caption = "Tests of proportional hazards, against a trend in the rank of the event time."
    yield Table("proportional_hazards", caption, table, supplementary=True)


def exposure(a: ReportFits) -> Blocks:
    """The exposure per standard deviation, by quartile and as a spline."""
    if a.continuous:
        yield Heading("The marker in detail")
        yield say(
            f"This section is about {a.exposure}; --exposure chooses another column of the "
            f"formula. Its standard deviation and quartiles are those {a.among}"
            + (", estimated with the weights." if isinstance(a, Weighted) else ".")
        )
        yield from if_possible("The ratio per standard deviation", _by_quartile(a))
        yield from if_possible("The dose-response curve", _spline(a))


def per_sd(a: ReportFits) -> pd.Series:
    """Return the summary of the adjusted ratio per standard deviation, with that ``sd``."""
    fit = a.adjusted(f"per_sd({a.scale})")
    name = fitted_terms(fit).names[1]
    if name not in fit.coefficients.index:
        raise InputError(f"The matching has absorbed {a.exposure}.")
    return pd.Series({**_rows(fit, 1).iloc[0], "sd": fitted_terms(fit).states[name]["sd"]})


def _rows(fit: Inference, count: int) -> pd.DataFrame:
    """Return the summary of the first term, which the matching may have absorbed."""
    return fit.summary().reindex(fitted_terms(fit).names[1 : 1 + count])


def _by_quartile(a: ReportFits) -> Blocks:
    name, sd = quoted(a.exposure), per_sd(a)["sd"]
    models = {"Crude": a.refit} | ({"Adjusted": a.adjusted} if a.adjusters else {})
    label = f"Per SD of {a.scale} ({number(sd, decimals_for(sd / 10))})"
    table = pd.DataFrame(
        {k: ratio(_rows(fit(f"per_sd({a.scale})"), 1).iloc[0]) for k, fit in models.items()},
        [label],
    )
    note = f"Adjusted for {listing(a.adjusters)}." * bool(a.adjusters)
    kind, how = "per_sd", "per standard deviation (SD)"
    try:
        table = pd.concat([table, _quartiles(a, name, models)])
        table = table[[*table.columns[len(models) :], *models]]
        note += " The trend is in the quartile's number, from 1 to 4."
        note += " Events are counted over the whole of follow-up." * (a.settings.model == "glm")
        if not isinstance(a, Weighted) and a.conditional and a.conditional.dropped_sets:
            note += " The counts include the measured members of the sets that were left out."
        kind, how = "quartiles", f"{how} and by quartile"
    except InputError as error:
        yield say(f"The quartiles cannot be shown. {error.without_ids}")
    caption = f"{a.ratio.capitalize()}s ({CI}) for {a.exposure}, {how}."
    yield Table(kind, caption, table, note.strip())


def _quartiles(
    a: ReportFits, name: str, models: Mapping[str, Callable[[str], Inference]]
) -> pd.DataFrame:
    cells = {}
    for label, fit in models.items():
        rows, trend = _rows(fit(f"quartiles({name})"), 3), _rows(fit(f"trend({name})"), 1)
        ratios = [ratio(row) for _, row in rows.iterrows()]
        cells[label] = ["1 (reference)", *ratios, p_value(trend["p"].iloc[0])]
    values = a.data[a.exposure].to_numpy(float)
    cuts = a.quantiles(values, [0.25, 0.5, 0.75])
    first, second, third = (number(cut, decimals_for(np.diff(cuts).min())) for cut in cuts)
    ranges = [f"up to {first}", f"{first} to {second}", f"{second} to {third}", f"over {third}"]
    index = [*(f"Q{k} ({text})" for k, text in enumerate(ranges, start=1)), "p for trend"]
    quartile = np.searchsorted(cuts, values)
    events, others = (np.bincount(quartile[who], minlength=4) for who in (a.event, ~a.event))
    counts = [f"{e:,} / {o:,}" for e, o in zip(events, others, strict=True)]
    heading = "Events / others" if isinstance(a, Weighted) else "Cases / controls"
    return pd.DataFrame({heading: [*counts, ""]} | cells, index)


def _spline(a: ReportFits) -> Blocks:
    fit = a.adjusted(f"ns({a.scale}, df=3)")
    names = fitted_terms(fit).names[1:4]
    if not set(names) <= set(fit.coefficients.index):
        return  # The matching has absorbed it, and the section on ratios says so.
    beta = fit.coefficients["estimate"][names].to_numpy()
    covariance = fit.covariance.loc[names, names].to_numpy()

    low, median, high = a.quantiles(a.data[a.exposure].to_numpy(float), [0.025, 0.5, 0.975])
    grid = pd.Index([median, *np.linspace(low, high, 100)], name=a.exposure)
    rows = a.data.iloc[np.zeros(len(grid), int)].assign(**{a.exposure: grid.to_numpy()})
    basis = fitted_terms(fit).apply(rows)[:, 1:4]
    basis = basis[1:] - basis[0]
    half = ndtri(0.975) * np.sqrt((basis @ covariance * basis).sum(axis=1))
    curve = np.exp((basis @ beta)[:, None] + np.outer(half, [0, -1, 1]))
    ax = plots.dose_response(pd.DataFrame(curve, grid[1:], ["ratio", "lower", "upper"]))
    ax.set_ylabel(f"{a.ratio.capitalize()} ({CI})")

    # One direction of the three coefficients is a straight line. Test the other two.
    straight = fitted_terms(a.adjusted(f"per_sd({a.scale})")).matrix[:, 1]
    line = np.linalg.lstsq(fitted_terms(fit).matrix[:, :4], straight, rcond=None)[0]
    bends = null_space(line[None, 1:]).T
    statistic = bends @ beta @ np.linalg.solve(bends @ covariance @ bends.T, bends @ beta)
    caption = (
        f"The {a.ratio} by {a.exposure}, against its median {a.among}, from a natural cubic spline "
        f"in {a.scale} with three degrees of freedom"
        + f", adjusted for {listing(a.adjusters)}" * bool(a.adjusters)
        + f". Test of non-linearity: {p_value(chdtrc(2, statistic), lead=True)}."
    )
    reading = (
        "The band is the confidence interval, which closes at the reference value. The curve "
        "covers the middle 95% of the marker's values. A small p-value for non-linearity means "
        "that a single ratio per standard deviation does not describe the association well."
    )
    yield Figure("dose_response", caption, ax, reading)
