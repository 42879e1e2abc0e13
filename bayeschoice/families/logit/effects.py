from bayeschoice.core.effects import Responses

__all__ = ["Responses"]
