"""Systemic risk: whose distress spreads, and who loses when the system does."""
