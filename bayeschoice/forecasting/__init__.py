"""Forecasts from posterior draws, under scenarios."""
