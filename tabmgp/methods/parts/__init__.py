"""The inner workings of the methods that are too long for one file."""
