"""A model within the user's PyMC model, and the way back from its draws to a fit."""
