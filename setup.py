"""The metadata is in pyproject.toml; CMake builds the kernels."""

import sysconfig

from setuptools import setup

# With the stable ABI one wheel serves every Python from 3.11. Free-threaded builds lack that ABI.
stable = {} if sysconfig.get_config_var("Py_GIL_DISABLED") else {"py_limited_api": "cp311"}
setup(cmake_source_dir=".", options={"bdist_wheel": stable})
