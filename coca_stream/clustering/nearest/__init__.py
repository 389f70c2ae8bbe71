"""The exact search for the nearest center with room."""
