"""Dynamic programmes with logit errors.

Arrays run over periods, actions and states, in that order. An infinite horizon has one period, which follows itself.
"""
