"""The report's figures. `catalogue.py` lists them, and `canvas.py` has what they share."""
