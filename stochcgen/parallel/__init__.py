"""Ray and MPI processes. The only home of Ray."""
