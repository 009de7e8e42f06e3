"""Margins of a table that is no time series: several modes, bounds and whole numbers."""
