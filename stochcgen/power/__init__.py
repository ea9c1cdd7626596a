"""The unit commitment. The only home of Pyomo, mpi-sppy and HiGHS."""
