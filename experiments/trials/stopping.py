"""A run that ended before its work was done."""


class Stopped(RuntimeError):
    """The message says why. A sweep with a folder has kept what it had finished."""
