"""Errors whose message is written for the user."""


class ResultError(ValueError):
    """A result folder or an argument cannot be used. The message names it and the fix."""
