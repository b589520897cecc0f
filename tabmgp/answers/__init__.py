"""What people ask of a stored posterior: predictions, effects, ratios and bands. No model runs."""
