"""The `simq` program. Each command is a thin file in `commands` that calls one Python function."""
