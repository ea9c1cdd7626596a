"""What the gas system hands to the power system's MILP, so that neither imports the other."""
