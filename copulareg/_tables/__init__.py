"""Reading a user's table: its containers, its columns and their types."""
