"""Each asset's own distribution: factors, volatility, innovations and zero-return days."""
