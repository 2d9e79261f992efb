"""Monte-Carlo runs over scene keys."""
