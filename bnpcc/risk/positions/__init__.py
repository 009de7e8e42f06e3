"""A portfolio as people hold it, and how its rows are matched to a model's columns."""

from bnpcc.risk.positions.portfolio import Portfolio, book_from

__all__ = ["Portfolio", "book_from"]
