"""Units of work, the store, and running a sweep."""
