"""One MILP, fast: the matrix, the living HiGHS model, rows on demand, the dive."""
