"""What every package shares: errors, limits, argument checks, compilation and threads."""
