"""The error that the command line shows as one line."""


class InputError(Exception):
    """The user's input cannot be used. The message names the cause and, if it can, the cure."""
