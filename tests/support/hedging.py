"""An extension of mpi-sppy, in a module of its own so that the ranks can import it."""

import numpy as np
from mpisppy.extensions.extension import Extension


class NoteRhoOverCost(Extension):
    def post_everything(self):
        model = next(iter(self.opt.local_scenarios.values()))
        rhos = [model._mpisppy_model.rho[index].value for index in model._mpisppy_data.nonant_indices]
        costs = list(model.on_cost.values())
        np.savetxt(self.opt.options["seen"], np.divide(rhos, costs))
