"""The long commands, one file each."""
