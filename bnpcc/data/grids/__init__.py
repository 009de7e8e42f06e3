"""Bytes in, a grid of text cells out."""
