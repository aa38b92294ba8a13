"""What each subcommand does, as a function from paths and settings to files."""
