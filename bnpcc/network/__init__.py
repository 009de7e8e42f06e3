"""Fits and runs a plan: density, sampling and conditioning."""
