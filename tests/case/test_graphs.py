import numpy as np
import pytest

from stochcgen.case.graphs import bridges


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ([], []),
        ([(0, 1), (2, 1), (3, 4)], [True, True, True]),
        ([(0, 1), (1, 2), (2, 0), (3, 2)], [False, False, False, True]),
        ([(0, 1), (1, 0), (1, 2), (2, 2), (4, 3)], [False, False, True, False, True]),
    ],
    ids=["no links", "two trees", "a ring with a spur", "parallel links"],
)
def test_bridges(links, expected):
    start, end = np.array(links, dtype=int).reshape(-1, 2).T
    assert bridges(6, start, end).tolist() == expected
