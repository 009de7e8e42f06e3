"""Parametric families, and the choice among them."""
