"""The one reader of timed tables, as loggers and spreadsheets save them."""
