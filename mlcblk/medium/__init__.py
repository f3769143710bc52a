"""The cells: their levels, their physical rules, and the profile that prices each change.

The medium refuses what silicon would. It knows nothing of sectors or codes, and imports `image`
and `kernels`.
"""
