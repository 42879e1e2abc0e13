"""An alternative and its quantity, estimated together."""

from bayeschoice.families.discrete_continuous.model import DiscreteContinuous, DubinMcFadden

__all__ = ["DiscreteContinuous", "DubinMcFadden"]
