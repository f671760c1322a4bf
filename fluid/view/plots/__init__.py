"""Pictures of results."""

import os
import sys

if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    # Jupyter names its own backend to the programs that it starts, which may not have it.
    # Matplotlib would then refuse to load, or fail at the first figure.
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    try:
        if _backend.startswith("module://"):
            __import__(_backend.removeprefix("module://"))
        matplotlib.rcParams["backend"] = _backend
    except (ImportError, ValueError):
        matplotlib.rcParams["backend"] = "Agg"
