"""Puts an image, a medium, a scheme, the FTL and the ledger together, as a header describes them.

Imports every package below it, and is imported by `drive` and `inspection`.
"""
