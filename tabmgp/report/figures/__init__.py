"""The report's figures. `canvas.py` has what they share, and `saving.py` writes their files."""
