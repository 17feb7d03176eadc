"""Works out the pattern language's expressions on Arrow columns."""

from .evaluator import Evaluator
from .values import Values

__all__ = ["Evaluator", "Values"]
