"""How a wordline holds sectors: the `Scheme` interface, and a module for each scheme.

The FTL sees only a `Driver`, and never learns which scheme it drives. Imports `codes`, `medium`
and `kernels`.
"""
