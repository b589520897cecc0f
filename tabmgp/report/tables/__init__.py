"""The report's tables. `table.py` is the type, `markup.py` sets it, and the rest build them."""
