"""Pictures of aligned pairs, for the terminal, a notebook or an HTML report."""
