"""When the data do not fit: other ways to read them, and which of those does."""
