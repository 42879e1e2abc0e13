"""Covariates that some people did not give."""
