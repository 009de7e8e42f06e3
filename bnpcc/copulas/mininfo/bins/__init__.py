"""Bins of a pair's conditioning variables."""
