import numpy as np
import pandas as pd
import pytest

from stochcgen.report.networks import positions

CHAIN = np.array([[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]])


def test_given_coordinates_are_kept_though_a_compressors_ends_share_a_place():
    places = pd.DataFrame({"x": [0, 1, 1, 2, 3, 4], "y": [7, 5, 5, 9, 7, 8]})
    assert positions(places, CHAIN).tolist() == places.to_numpy().tolist()


@pytest.mark.parametrize("unknown", [0, np.nan])
def test_a_chain_of_mostly_unknown_places_is_drawn_in_even_steps(unknown):
    places = pd.DataFrame({"x": [9, 10, *[unknown] * 4], "y": [48, 49, *[unknown] * 4]})
    points = positions(places, CHAIN)
    assert np.linalg.norm(points - points[0], axis=1) == pytest.approx(range(6), abs=0.02)
