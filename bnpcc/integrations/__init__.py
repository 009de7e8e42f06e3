"""Adapters for other libraries."""

from bnpcc.integrations.skfolio import SkfolioDistribution

__all__ = ["SkfolioDistribution"]
