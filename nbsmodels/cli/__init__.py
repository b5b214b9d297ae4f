"""The ``nbsmodels`` command."""

from collections.abc import Sequence

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str, optional
        By default the process's arguments.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error. Wrong usage exits with 2.
    """
    try:
        # Loading the libraries takes a second, in which Ctrl-C must be as quiet as later.
        from nbsmodels.cli.entry import execute

        return execute(argv)
    except KeyboardInterrupt:
        return _INTERRUPTED
