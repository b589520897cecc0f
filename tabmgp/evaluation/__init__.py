"""Credible sets, coverage and diagnostics: pure functions of draws."""
