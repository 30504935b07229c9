"""The paper's linear mixed model, and its pseudo likelihood ratio test."""

from fvicm_sm._inference.mixed_model.model import MixedModel, MixedModelResults

__all__ = ["MixedModel", "MixedModelResults"]  # pickles name them here
