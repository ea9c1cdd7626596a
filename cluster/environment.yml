# From the repository's root: micromamba create -f cluster/environment.yml, or conda env create -f cluster/environment.yml
name: stochcgen
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - ipopt # conda-forge's CasADi uses this Ipopt
  - casadi>=3.7.2
  - mpi4py>=4.1
  - mpich # or your site's MPI
  - networkx>=3.2
  - numpy>=2.2
  - pandas>=2.3
  - pyarrow>=16
  - scipy>=1.15
  - pip
  - pip:
      - .. # this project, with Ray, Pyomo, mpi-sppy and HiGHS
