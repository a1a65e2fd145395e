"""The `pnec` command."""
