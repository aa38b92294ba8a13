"""The exceptions that stand for a fault in what the user gave us."""


class InputError(Exception):
    """Bad input. The message is one line that names the file, the cause and the cure."""


class NotPrepared(InputError):
    """The work folder lacks something, and the message ends in the command that makes it."""
