"""Forecasts over the past, each from earlier rows alone, and their tests."""
