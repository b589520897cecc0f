"""What goes into a paper: a table with its note, the rows of a forest plot, and a paragraph.

fit.py         a posterior with its design; start here
labels.py      the names that readers get, and a user's own in their place
estimates.py   rows of medians and intervals, which a table and its figure both show
frames.py      reads those from a user's frame of answers
facts.py       what was done for a result, in phrases
caveats.py     the checks that failed, and the warnings
notes.py       the facts as the note of a table
paragraph.py   the facts as a methods paragraph
tables.py      the cells of a table, for one fit or for several
formats.py     those cells as Markdown, LaTeX or HTML
"""
