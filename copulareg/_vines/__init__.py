"""More than two responses, as a table of pair copulas."""
