"""The failures that a user can act on. Each message names the cause and the way out."""

import shlex
from collections.abc import Sequence


class MicrobayesError(Exception):
    options: Sequence[str] = ()  # those that the command likely lacks
    exit_status = 2


class InputError(MicrobayesError):
    """A log, model or option cannot be used."""


class CompileError(InputError):
    """An engine cannot take this model or filter; a slower engine may."""


class DeviceError(MicrobayesError):
    """The device or the link to it failed."""

    exit_status = 3


def quoted(word: str) -> str:
    """For a command line: in double quotes, which every shell takes, if those will do."""
    if shlex.quote(word) == word or set(word) & set('"$`\\!'):
        return shlex.quote(word)
    return f'"{word}"'
