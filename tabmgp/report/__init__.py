"""Tables, figures and the page. This package reads the store and computes no posterior.

`writing.make` does the whole job. It has `gather.py` read the store into an `Outcome` for each
cell, `contents.py` choose what the report says, and `tables/`, `figures/` and `page.py` show that.
`remembered.py` spares a later report the reading of posteriors that have not changed.
"""
