"""Latent classes of any model."""

from bayeschoice.families.latent_class.model import LatentClass

__all__ = ["LatentClass"]
