"""Draws under conditions."""
