"""The only truth: tables, migrations and the transactions on them."""
