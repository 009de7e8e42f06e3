"""Margins and a network, over time."""
