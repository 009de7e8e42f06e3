"""The sections of the page, each a list of pieces of HTML."""
