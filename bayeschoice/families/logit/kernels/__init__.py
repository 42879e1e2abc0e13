"""Compiled kernels of the nested and the mixed logit."""
