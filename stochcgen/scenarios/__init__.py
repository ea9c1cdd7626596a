"""The scenario tree, and generating and reducing scenarios."""
