"""One module for each subcommand of `basketry`."""
