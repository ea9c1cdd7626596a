"""The gas network's nonlinear program. The only home of Ipopt."""
