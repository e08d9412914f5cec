"""[diffusion]: diffusion tensors of colvars."""

from hpcdyn.methods.diffusion.method import Diffusion

__all__ = ["Diffusion"]
