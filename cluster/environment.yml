# From the repository's root: conda env create -f cluster/environment.yml
name: stochcgen
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ipopt # conda-forge's CasADi uses this Ipopt
  - casadi>=3.8
  - mpi4py>=4.1
  - mpich # or your site's MPI
  - numpy>=2.2
  - pandas>=2.3
  - pyarrow>=16
  - scipy>=1.15
  - pip
  - pip:
      - .. # this project, with Ray, Pyomo, mpi-sppy and HiGHS
