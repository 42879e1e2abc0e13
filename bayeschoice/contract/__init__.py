"""What a family supplies. Nothing here knows how a model is fitted, or what a fit is."""
