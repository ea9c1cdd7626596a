"""The outer loop between the two networks."""
