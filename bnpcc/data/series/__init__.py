"""Layouts in, aligned series out."""
