"""The outer loop between the two networks, and its cap rules."""
