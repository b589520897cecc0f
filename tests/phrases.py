"""Phrases whose absence a test asserts.

Such an assertion would pass for ever once the message is reworded. So a test either shows the same
phrase present, or takes it from here: each of these is asserted present by another test, which
fails until the phrase is brought up to date.
"""

ANOTHER_SEED = "Another seed"
CENSORED = "Censored"
CODE = "code"
COPIES = "copies"
DAMAGED = "damaged"
REPEAT = "repeat"
FREQUENCY = "frequency="
OVERLAP = "overlap"
SETTLING = "Settling"
