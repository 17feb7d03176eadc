"""The `mnemonic-store` command. Its modules are private; the flags are the interface."""
