"""Plain types and their arithmetic. Nothing here reads or writes a file."""
