"""Errors that a user can act on. Each message names the file or field, and the cause."""


class HarkenError(Exception):
    """Base of every error that Harken raises on purpose."""


class AudioError(HarkenError):
    """Audio is missing, damaged, or not audio."""


class ModelError(HarkenError):
    """An acoustic model, language model or lexicon cannot be used."""


class InputError(HarkenError):
    """An option, a manifest or a call is wrong."""


class DeviceError(HarkenError):
    """A GPU was asked for, and cannot be used."""
