"""Fails unless the installed package runs on its compiled core."""

from multistate.kernels.core import dispatch

if dispatch.in_use() == "numpy":
    raise SystemExit("This build lacks the compiled core. `pip install -v` shows why.")
print(f"The compiled core runs on {', '.join(dispatch.available())}")
