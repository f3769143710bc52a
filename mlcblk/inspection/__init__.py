"""Looks at a drive without changing or charging it: its stats, its wordlines and its soundness."""
