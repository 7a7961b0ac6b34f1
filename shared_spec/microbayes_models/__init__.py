"""Ready-made models. Each module defines `model`: `from microbayes_models.tilt import model`."""
