"""The one kind of error that a command reports as a line rather than a traceback."""


class UserError(Exception):
    """Something the operator can fix. The message names the cause and fits on one line."""
