"""From returns to the copula scale and back: factors, the filter, innovations and idle days."""
