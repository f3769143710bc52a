"""Bits to levels and back: pure functions and tables, one module for each paper.

Levels are NumPy arrays with a byte for each cell, and bits are taken most significant first.
Nothing here knows of a drive; it imports only `kernels`.
"""
