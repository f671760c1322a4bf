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
        # It is set first, as Jupyter's backend shows figures only if it finds itself chosen.
        matplotlib.rcParams["backend"] = _backend
        if _backend.startswith("module://"):
            __import__(_backend.removeprefix("module://"))
    except (ImportError, ValueError):
        matplotlib.rcParams["backend"] = "Agg"
