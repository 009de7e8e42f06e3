"""The daily record of a book: each day's loss beside the forecast made the day before."""
