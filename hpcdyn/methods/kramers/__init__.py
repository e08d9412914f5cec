"""[kramers]: Kramers theory in one or more colvars."""

from hpcdyn.methods.kramers.method import Kramers

__all__ = ["Kramers"]
