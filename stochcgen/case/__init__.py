"""Frozen, validated input: reading it, writing it and importing it."""
