"""Time-varying pair-copulas, whose correlation follows a score-driven (GAS) recursion."""
