"""Judging a model: predictive checks, comparison and validation."""
