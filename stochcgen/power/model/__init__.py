"""The Pyomo model of one scenario, one module a component."""
