"""A rolling horizon: plan, operate, keep, and go on."""
