"""Results on disk: their addresses, their files, and what older releases wrote."""
