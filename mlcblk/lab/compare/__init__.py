"""One workload over many drives. docs/compare.md defines the figures and the saved form."""
