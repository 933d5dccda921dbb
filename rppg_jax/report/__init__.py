"""A measurement as text, tables and a picture."""
