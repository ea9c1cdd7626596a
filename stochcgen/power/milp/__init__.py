"""The engine that solves one unit commitment MILP. Every method builds on it.

| step | modules |
|---|---|
| build the constraint matrix | `template` for one scenario, and `matrix` for a tree of them |
| keep its LP relaxation alive between solves | `milp`, on `lp` |
| add lazy constraints | `line_rows`, `cap_rows`, `gas_rows`, `curve_rows` and `store_modes` |
| keep most columns out of the LP | `screening` |
| find an incumbent | `dive`, and then `neighbourhoods` |
| branch and cut | `branching`, through `mip`, on one of the `solvers` |
| refine the fuel curves for a bound | `breakpoints` |
| read the answer | `readout` and `lost_load` |

`search` runs these steps in order, and is the place to start reading.
"""
