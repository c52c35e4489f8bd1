"""The arguments that `dstar-run` has seen, as they are kept in `.dstar/`."""
