"""Saved fits and model files. Opening either runs none of its author's code."""
