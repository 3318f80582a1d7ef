"""A release as people read it: `Fit`, tables, charts and pages."""
