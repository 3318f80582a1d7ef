"""What crosses the wire: generated stubs, sealing, credentials, signed documents."""
