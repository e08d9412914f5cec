"""[paths]: transition path sampling."""

from hpcdyn.methods.paths.method import Paths

__all__ = ["Paths"]
