"""Whole documents: the report, the figures and the ledger's page."""
