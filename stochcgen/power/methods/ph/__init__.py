"""Method ph: progressive hedging on MPI ranks."""
