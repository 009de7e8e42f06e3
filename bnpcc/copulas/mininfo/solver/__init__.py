"""From moments to multipliers."""
