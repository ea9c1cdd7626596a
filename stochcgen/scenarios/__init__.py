"""The scenario tree, and generating and reducing wind scenarios."""
