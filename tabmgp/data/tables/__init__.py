"""A user's own table: from the bytes of a file to a sample, with notices on the way."""
