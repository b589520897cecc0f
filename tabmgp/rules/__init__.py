"""Predictive rules, one a file, behind the protocol in protocol.py."""
