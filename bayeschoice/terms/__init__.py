"""Expressions, priors, design matrices and identification."""
