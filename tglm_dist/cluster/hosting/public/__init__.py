"""One Debian or Ubuntu server with a public address: what `tglm host` writes there, and does."""
