"""The minimum-information copula: its settings, its fit and its result."""
