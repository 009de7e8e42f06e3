"""Cells in, dates and numbers out."""
