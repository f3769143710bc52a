"""Experiments on drives: traces, workloads, comparisons, reports and the papers' figures.

Nothing here needs root or FUSE. Matplotlib and Dask are extras, imported only where they are used.
"""
