"""Standard errors, intervals and tests."""

from nbsmodels.inference.entries import Entries
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.plan import Inference
from nbsmodels.inference.wald import WaldResult

__all__ = ["Entries", "Inference", "InferenceOptions", "WaldResult"]
