"""Estimating, choosing and testing the parts of the margins."""
