"""Files, encodings, archives and tables: from bytes to lines and rows, and back."""
