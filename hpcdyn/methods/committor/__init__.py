"""[committor]: committors by shooting."""

from hpcdyn.methods.committor.method import Committor

__all__ = ["Committor"]
