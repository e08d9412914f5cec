"""[cld]: collective Langevin dynamics (Lange and Grubmueller 2006)."""

from hpcdyn.methods.cld.method import Cld

__all__ = ["Cld"]
