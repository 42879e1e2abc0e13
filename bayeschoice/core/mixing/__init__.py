"""Wrappers that integrate something unseen out of any problem: tastes, or covariates that were not given."""
