"""A cluster's folder, settings and certificates, and starting Ray."""
