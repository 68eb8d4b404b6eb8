"""What Arboris raises and warns with."""


class ArborisError(Exception):
    """The root of every error that Arboris raises on purpose."""


class InputError(ArborisError):
    """A file or an option cannot be used. The message names it, the cause and the remedy."""


class TreeError(ArborisError):
    """One tree cannot be modelled. The message goes in that tree's `notes`, and the run goes on."""


class ArborisWarning(UserWarning):
    """Something the user should know before trusting the result."""
