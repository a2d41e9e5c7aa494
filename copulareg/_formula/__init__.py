"""The formula language, and the rows and model matrices that it makes of a table."""
