"""Settings from flags, variables and a TOML file, before they are checked."""
