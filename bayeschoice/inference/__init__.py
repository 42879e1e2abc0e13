"""Maximising and sampling, for any problem."""
