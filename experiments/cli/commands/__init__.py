"""One file a command. Each imports its work only when run, so that `--help` stays quick."""
