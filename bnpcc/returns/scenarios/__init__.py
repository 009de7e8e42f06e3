"""Paths of returns from the model's present state, free or under conditions."""
