"""Finds and loads a model: a ready-made one, or a user's file with its helpers."""

from microbayes_host.models.loading import ModelFile, ModelLike, list_models, load_model

__all__ = ["ModelFile", "ModelLike", "list_models", "load_model"]
