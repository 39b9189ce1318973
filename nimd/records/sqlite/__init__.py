"""The results file: where it is, opening it, its schema, migrations and backups."""
