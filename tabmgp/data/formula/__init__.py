"""A formula: from its text to a design, on the fitted rows and on new ones."""
