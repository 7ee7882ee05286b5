"""Safe writing, and messages that obey MNE's log level."""
