"""Whole documents: the report, the figures and the ledger's page."""

import fluid.view.plots  # noqa: F401  (it must be the one to load Matplotlib)
