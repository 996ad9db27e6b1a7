"""The home-made inner loops against numpy's."""

import numpy as np
import pytest

from nccmethods._base import elementary
from nccmethods._base.sorting import argsort

RNG = np.random.default_rng(0)
TINY = 10.0 ** RNG.uniform(-300, 0, 2000)
POWERS = np.r_[RNG.uniform(-708, 709, 2000), RNG.normal(size=2000), TINY, -TINY, 0]


def apply(name, values):
    function = getattr(elementary, name)
    return np.array([function(value) for value in np.asarray(values, float)])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", POWERS),
        ("expm1", POWERS),
        ("log", np.r_[np.exp(POWERS / 1.01), 1 + TINY]),
        ("log1p", np.r_[TINY, -TINY, RNG.uniform(-1, 9, 2000), 0]),
    ],
)
def test_elementary_functions_are_accurate_to_a_few_units_in_the_last_place(name, values):
    np.testing.assert_array_max_ulp(apply(name, values), getattr(np, name)(values), 4)


def test_elementary_functions_at_their_limits():
    inf, nan = np.inf, np.nan
    np.testing.assert_equal(apply("exp", [-inf, -1e9, 1e9, inf, nan]), [0, 0, inf, inf, nan])
    np.testing.assert_equal(apply("expm1", [-inf, -1e9, 1e9, nan]), [-1, -1, inf, nan])
    np.testing.assert_equal(apply("log", [-1, 0, 1, inf, nan]), [nan, -inf, 0, inf, nan])


@pytest.mark.parametrize("rows", [1, 2, 255, 256, 3000])
def test_argsort_orders_ties_near_ties_and_outliers(rows):
    noise = np.random.default_rng(rows).normal(size=rows)
    near = np.sign(noise) + np.spacing(1.0) * np.round(50 * noise[::-1])
    values = np.c_[noise, noise.round(), near, noise**51, 1e6 + noise, 0 * noise]
    order = argsort(values).T
    np.testing.assert_equal(np.take_along_axis(values, order, 0), np.sort(values, axis=0))
    assert (np.sort(order, axis=0) == np.arange(rows)[:, None]).all()
