"""[select]: the choice of reaction coordinates."""

from hpcdyn.methods.select.method import Select

__all__ = ["Select"]
