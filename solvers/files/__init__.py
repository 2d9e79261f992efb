"""The one reader each for text, TOML settings and tables."""
