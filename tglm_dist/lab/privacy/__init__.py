"""The privacy audit: attacks on the real mechanism, which give a lower bound on epsilon."""
