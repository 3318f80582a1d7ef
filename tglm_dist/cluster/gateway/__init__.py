"""The doors, their limits, ingest and housekeeping. Nothing here opens a report."""
