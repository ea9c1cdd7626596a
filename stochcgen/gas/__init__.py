"""The gas system. This is the only home of CasADi and Ipopt.

`network` has the data, and `model` the variables and rows that the `components` declare. Three things are derived from
that model: the NLP (`nlp`, which `solver` solves), its convex `relaxation`, and Benders `cuts` from either.
"""
