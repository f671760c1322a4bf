"""Whittle's index, a file to a method, and the Markov chains beneath it."""
