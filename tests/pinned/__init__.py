"""The cases that `scripts/compare-draws` and `tests/study/test_pinned.py` both run."""
