"""The gas system's components, a module each."""

from stochcgen.gas.components.compressors import COMPRESSORS
from stochcgen.gas.components.constraints import CONSTRAINTS
from stochcgen.gas.components.loads import LOADS
from stochcgen.gas.components.nodes import NODES
from stochcgen.gas.components.pipes import PIPES
from stochcgen.gas.components.plants import PLANTS
from stochcgen.gas.components.stores import STORES
from stochcgen.gas.components.terminals import TERMINALS
from stochcgen.gas.components.valves import VALVES

COMPONENTS = (NODES, PIPES, COMPRESSORS, VALVES, TERMINALS, STORES, LOADS, PLANTS, CONSTRAINTS)
