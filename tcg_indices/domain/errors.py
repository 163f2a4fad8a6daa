"""Errors that are shown to users as a short message, never as a traceback."""


class UserError(Exception):
    """Something that users can put right. The message names the cause and the way out."""

    exit_code = 1


class InputError(UserError, ValueError):
    """Bad input or settings. Nothing was stored."""

    exit_code = 2


class LevelsHeld(UserError):
    """A run has published all that it could, and some levels wait for a person."""

    exit_code = 3


class NotFound(InputError):
    """No index, set or card goes by that name."""
