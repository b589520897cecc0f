"""Our guard against a model that misleads: draws from the data alone, mixed with the model's."""
