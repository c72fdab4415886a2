"""What every reader of users' files shares: errors, decoding, TOML and tables."""
