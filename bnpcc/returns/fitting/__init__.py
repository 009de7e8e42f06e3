"""From a table of returns to fitted parts."""
