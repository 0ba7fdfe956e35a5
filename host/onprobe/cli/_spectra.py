"""The reading options of every command that takes spectra."""

from collections.abc import Callable
from functools import wraps
from typing import Any


def spectra_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options, and pass `read(path_or_paths) -> Spectra` in their place."""

    @wraps(function)
    def command(*arguments: Any, **options: Any) -> Any:
        from onprobe.files import read_spectra

        return function(*arguments, read=read_spectra, **options)

    return command
