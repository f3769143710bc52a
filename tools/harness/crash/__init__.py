"""Crashes and failures of the host, under the image file. See docs/guarantees.md.

Imports are relative, because the tests know this package as `tools.harness.crash`.
"""
