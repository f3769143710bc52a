"""Drives that between them have every scheme, medium and AdaMS policy."""

from tools.harness.crash.drives import DRIVES, label

__all__ = ["DRIVES", "label"]
