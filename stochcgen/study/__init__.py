"""Experiments made of several solves."""
