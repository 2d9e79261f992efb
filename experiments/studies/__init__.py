"""Questions with a fixed form: which target, and what an acceptance test would show."""
