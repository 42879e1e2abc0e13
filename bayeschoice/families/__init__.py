"""The families of outcomes, each whole in its folder."""
