"""Proposing a recording.toml for the files in a folder."""
