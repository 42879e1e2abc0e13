"""Several goods at once, and how much of each: the bounded MDCEV, and its ordered form for episodes."""

from bayeschoice.families.mdcev.episodes import OMDCEV
from bayeschoice.families.mdcev.totals import MDCEV

__all__ = ["MDCEV", "OMDCEV"]
