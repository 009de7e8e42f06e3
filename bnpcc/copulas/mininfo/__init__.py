"""The minimum-information copula: the one nearest a reference that meets moment constraints."""
