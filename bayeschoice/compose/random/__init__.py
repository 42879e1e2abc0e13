"""Coefficients that vary between people."""
