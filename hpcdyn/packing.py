"""Plain data as bytes. Unpacking builds arrays and hpcdyn's dataclasses, and nothing else."""

import pickle
from dataclasses import is_dataclass
from io import BytesIO
from typing import Any

_HARMLESS = {
    "builtins": {"range", "slice", "complex"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _HARMLESS.get(module, ()):
            return super().find_class(module, name)
        if module.startswith("hpcdyn.") and "__" not in module and name.isidentifier():
            found = super().find_class(module, name)
            if is_dataclass(found) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data")


def packed(value: Any) -> bytes:
    return pickle.dumps(value, 5)


def unpacked(content: bytes) -> Any:
    return _Unpickler(BytesIO(content)).load()
