import numpy as np

from prodflow.groups import Groups


def test_means_medians_and_deviations_are_those_of_each_group_alone():
    rng = np.random.default_rng(0)
    year = rng.choice([1990, 1991, 1995, 2003], 61)
    values, weights = rng.normal(size=(2, 61)), rng.random((2, 61))
    values[rng.random((2, 61)) < 0.2], values[1, year == 1995], values[0, 0] = np.nan, np.nan, -np.inf
    groups = Groups(year)
    assert groups.labels.tolist() == [1990, 1991, 1995, 2003]
    means, medians, deviations = groups.means(values, weights), groups.medians(values), groups.deviations(values)
    for j, own in enumerate(values):
        for place, rows in enumerate([year > 0, *(year == groups.labels[:, None])]):
            rows = rows & np.isfinite(own)
            expected = [np.average(own[rows], weights=weights[j, rows]), np.median(own[rows])] if rows.any() else np.nan
            np.testing.assert_allclose([means[j, place], medians[j, place]], expected)
            if place and rows.any():
                np.testing.assert_allclose(deviations[j, rows], own[rows] - own[rows].mean())
