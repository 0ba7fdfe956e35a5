"""The ways in which a board fails."""


class Unavailable(RuntimeError):
    """The runtime or the board cannot be had (exit status 2). The message gives the remedy."""


class BoardError(RuntimeError):
    """The board raised an exception, or went away (exit status 1). `traceback` is the board's own, if any."""

    def __init__(self, message: str, traceback: str = "") -> None:
        super().__init__(f"{message}\n{traceback}".rstrip())
        self.traceback = traceback


class BoardTimeout(BoardError):
    """The board did not answer in time."""
