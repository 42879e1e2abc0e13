"""The model that users hold, and its bridge to PyMC."""
