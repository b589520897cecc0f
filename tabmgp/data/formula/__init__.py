"""A formula: from its text to a design, on the fitted rows and on new ones.

tokens.py       splits the text into words and signs
formula.py      takes it apart into a response and terms, which expansion.py multiplies out
expression.py   turns one column or call into Python, with precedence.py and rewriting.py
functions.py    lists what a formula may call, from factors.py, operators.py and formulaic
fitted.py       learns centres, knots and levels from the observed rows
design.py       makes the sample's design, without the columns that collinear.py finds
new_rows.py     carries that design to new data, which new_columns.py reads
stored.py       limits what a formula from a file may do
earlier.py      keeps the meaning that formulas had in earlier releases
"""
