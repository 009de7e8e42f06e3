"""Pair-copulas whose dependence follows their own recent rows."""
