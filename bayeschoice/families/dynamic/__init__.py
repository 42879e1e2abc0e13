"""Dynamic discrete choice: agents who look ahead (Rust 1987)."""

from bayeschoice.families.dynamic.model import DynamicLogit
from bayeschoice.families.dynamic.renewal import Renewal

__all__ = ["DynamicLogit", "Renewal"]
