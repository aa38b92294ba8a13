"""The exceptions that stand for a fault in what the user gave us."""


class InputError(Exception):
    """Bad input. The message is one line that names the file, the cause and the cure."""


class NotPrepared(InputError):
    """The work folder lacks something, and the message ends in the command that makes it."""


def describe_fault(error: Exception) -> str:
    """The line for any other exception."""
    return f"a fault in modelana ({type(error).__name__}: {error}); --verbose shows where"
