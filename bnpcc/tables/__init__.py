"""A Bayesian network of any table, in its own units."""
