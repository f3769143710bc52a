"""mlcblk and its peers, run in turn and compared by ratio. `plan` says what is measured."""
