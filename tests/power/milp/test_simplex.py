"""The LP that stays alive between solves."""

import numpy as np
import pytest
from scipy import sparse

from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.solvers.highs import Simplex
from tests.support.cases import CASES


def test_an_lp_that_stalls_the_simplex_method_and_the_crossover_is_solved():
    """It is a dispatch of `gb` in a drawn scenario, from the slack basis. The optimum is SCIP's."""
    lp, simplex = np.load(CASES / "stalling-lp.npz"), Simplex(seed=0)
    matrix, slack = sparse.csc_array((lp["factors"], lp["rows"], lp["starts"])), simplex.basis()
    simplex.add_columns(matrix[:0], at_upper=np.zeros(matrix.shape[1], dtype=bool))
    simplex.add_rows(matrix.tocsr(), lp["row_lower"], lp["row_upper"])
    simplex.set_columns(lp["cost"], lp["lower"], lp["upper"])
    simplex.restore(slack)
    assert simplex.solve(Deadline())
    assert lp["cost"] @ simplex.values() == pytest.approx(115_323_600.86, abs=0.1)
    activity = matrix @ simplex.values()
    assert np.maximum(lp["row_lower"] - activity, activity - lp["row_upper"]).max() < 1e-5
