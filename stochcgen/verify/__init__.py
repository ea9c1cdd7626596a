"""Judge a result from its tables alone. Nothing here imports a solver or a model builder."""
