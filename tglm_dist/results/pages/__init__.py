"""Self-contained HTML pages: no script, no outside request, and every name escaped."""
