"""Warnings about input that is valid, but probably not what was meant."""
