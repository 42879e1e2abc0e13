"""The logit and the nested logit."""

from bayeschoice.families.logit.model import Logit

__all__ = ["Logit"]
