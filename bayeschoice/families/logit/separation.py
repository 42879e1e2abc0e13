"""Moved to `bayeschoice.spec.separation`."""

from bayeschoice.spec.separation import separating

__all__ = ["separating"]
