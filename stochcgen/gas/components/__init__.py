"""The gas system's components, a module each."""

from stochcgen.gas.components.compressors import COMPRESSORS
from stochcgen.gas.components.constraints import CONSTRAINTS
from stochcgen.gas.components.derating import DERATING
from stochcgen.gas.components.drives import DRIVES
from stochcgen.gas.components.linepack import LINEPACK
from stochcgen.gas.components.loads import LOADS
from stochcgen.gas.components.nodes import NODES
from stochcgen.gas.components.nominations import NOMINATIONS
from stochcgen.gas.components.pipe_outages import PIPE_OUTAGES
from stochcgen.gas.components.pipe_ratings import PIPE_RATINGS
from stochcgen.gas.components.pipes import PIPES
from stochcgen.gas.components.plants import PLANTS
from stochcgen.gas.components.ramps import RAMPS
from stochcgen.gas.components.reserve import RESERVE
from stochcgen.gas.components.station_limits import STATION_LIMITS
from stochcgen.gas.components.stores import STORES
from stochcgen.gas.components.terminals import TERMINALS
from stochcgen.gas.components.valves import VALVES
from stochcgen.gas.model import Component

# In the order of their declaration: each may use the variables of those before it.
COMPONENTS: tuple[Component, ...] = (
    NODES,
    PIPE_OUTAGES,
    LINEPACK,
    PIPES,
    PIPE_RATINGS,
    COMPRESSORS,
    VALVES,
    TERMINALS,
    STORES,
    RAMPS,
    LOADS,
    PLANTS,
    DRIVES,
    DERATING,
    STATION_LIMITS,
    NOMINATIONS,
    RESERVE,
    CONSTRAINTS,
)
