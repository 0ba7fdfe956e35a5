"""The two ways in which a request fails. The command line turns each into a message and an exit status."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used (exit status 2). The message gives the cause and, if there is one, the remedy."""


class CheckFailed(RuntimeError):
    """The input was fine, but the result did not pass its check (exit status 1)."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the likeliest one or a short list."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    if close := get_close_matches(name.lower(), by_lower, n=1):
        return InputError(f"there is no {kind} {name!r}; did you mean {by_lower[close[0]]!r}?")
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"there is no {kind} {name!r}" + (f"; choose from {listed}" if names else ""))


def some(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
