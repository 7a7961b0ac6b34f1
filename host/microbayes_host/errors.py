"""The failures that a user can act on. Each message names the cause and the way out."""


class MicrobayesError(Exception):
    exit_status = 2


class InputError(MicrobayesError):
    """A log, model or option cannot be used."""


class CompileError(InputError):
    """An engine cannot take this model or filter; a slower engine may."""


class DeviceError(MicrobayesError):
    """The device or the link to it failed."""

    exit_status = 3
