"""Consideration sets, choices and endogenous variables as one system of probits."""

from bayeschoice.families.probit.model import Probit

__all__ = ["Probit"]
