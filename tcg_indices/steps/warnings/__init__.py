"""Warnings: data that is valid but deserves a look, with how much it moved a published level."""
