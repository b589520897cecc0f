"""Our ways to the paper's posterior with far fewer passes of the model. None is in the paper."""
