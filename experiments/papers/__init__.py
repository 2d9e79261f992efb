"""Each paper's experiment, repeated on the bench."""
