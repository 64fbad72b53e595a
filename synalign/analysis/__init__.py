"""What links are good for: scores, tables, diagnostics, pictures. Nothing here imports torch."""
