"""A perturbation against the peers' single fit; two threads against one; the closed form."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import peers
from timing import Row, duration, in_turn, timer

import nccmethods as ncc

MODELS = {"Cox": ncc.fit_cox, "GLM": ncc.fit_glm}


def measure(quick: bool) -> Iterator[Row]:
    draws, repeats = (256, 1) if quick else (1000, 9)
    noise = {f"X{k}": np.random.default_rng([2, k]).standard_normal(10_000) for k in range(8)}
    data = ncc.simulate_cohort(10_000, seed=1).assign(**noise)
    study = ncc.sample(data, 0.8, 3, match={"M1": 0, "M2": 1}, seed=1)
    small = against_peers(study, ["Z", "B"], draws, repeats)
    large = against_peers(study, ["Z", "B", *noise], draws, repeats)
    yield small.pop(("Cox", "coxph.fit"))
    yield large.pop(("Cox", "coxph.fit"))
    yield large.pop(("GLM", "glm.fit"))
    for name, model in MODELS.items():
        fit = partial(model, study, "Z + B", 1.0, seed=1)
        yield two_threads(name, partial(fit, n_perturbations=4 * draws), repeats)
        yield closed_form(name, fit, 3 * repeats)
    yield from small.values()
    yield from large.values()


def against_peers(
    study: ncc.Study, terms: list[str], draws: int, repeats: int
) -> dict[tuple[str, str], Row]:
    """Return a row for each pair of one of our models and a peer."""
    options = {"n_perturbations": draws, "seed": 1, "n_jobs": 1}
    ours = {k: partial(f, study, " + ".join(terms), 1.0, **options) for k, f in MODELS.items()}
    cox, glm = ours["Cox"](), ours["GLM"]()
    assert cox.failed_perturbations == glm.failed_perturbations == 0
    with peers.in_r(cox, glm, draws // 5) as r:
        timers = {name: timer(fit, draws) for name, fit in ours.items()}
        took = in_turn(timers | r | {"lifelines": peers.in_lifelines(cox)}, repeats)

    size = f"{len(terms)} terms, {(cox.weights > 0).sum():,} rows"
    pairs = ("Cox", "coxph.fit"), ("Cox", "lifelines"), ("GLM", "coxph.fit"), ("GLM", "glm.fit")
    return {
        (model, peer): Row(
            f"A whole {model} perturbation, {size}",
            duration(took[model]),
            f"one fit by `{peer}`: {duration(took[peer])}",
            f"{took[peer] / took[model]:,.1f} times as fast",
        )
        for model, peer in pairs
    }


def two_threads(name: str, fit: partial[ncc.Fit], repeats: int) -> Row:
    fits = {"one": partial(fit, n_jobs=1), "two": partial(fit, n_jobs=2)}
    one, two = (each().perturbations for each in fits.values())
    assert one.equals(two)
    took = in_turn({key: timer(each) for key, each in fits.items()}, repeats, warm_up=False)
    return Row(
        f"{len(one):,} {name} perturbations on two threads",
        duration(took["two"]),
        f"one thread: {duration(took['one'])}",
        f"{took['one'] / took['two']:.1f} times as fast",
    )


def closed_form(name: str, fit: partial[ncc.Fit], repeats: int) -> Row:
    took = in_turn({str(v): timer(partial(fit, variance=v)) for v in ("analytic", None)}, repeats)
    ratio = took["analytic"] / took["None"]
    return Row(
        f"A {name} fit with every closed-form standard error",
        duration(took["analytic"]),
        f"the point fit: {duration(took['None'])}",
        f"{ratio:.1f} point fits",
    )
