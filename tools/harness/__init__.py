"""The programs behind tools/demo and tools/bench. They use mlcblk only as its users do."""
