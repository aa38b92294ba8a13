"""The one exception that stands for a fault in what the user gave us."""


class InputError(Exception):
    """Bad input. The message is one line that names the file, the cause and the cure."""
