"""Several goods at once, and how much of each: the bounded MDCEV, and its ordered form for episodes."""

from bayeschoice.families.mdcev.mdcev import MDCEV
from bayeschoice.families.mdcev.omdcev import OMDCEV

__all__ = ["MDCEV", "OMDCEV"]
