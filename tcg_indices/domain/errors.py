"""Errors that are shown to users as a short message, never as a traceback."""


class UserError(Exception):
    """A failure that the user can put right. The message says why it happened and what to do."""

    exit_code = 1


class InputError(UserError, ValueError):
    """Bad input or settings. Nothing was stored."""

    exit_code = 2


class LevelsHeld(UserError):
    """A run published what it could, but withheld some levels until a person approves them."""

    exit_code = 3


class NotFound(InputError):
    """No index, set or card has the name that was asked for."""
