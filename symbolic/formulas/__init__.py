"""Formulas: the one parser of users' text, exact evaluation, normal forms and typesetting."""
