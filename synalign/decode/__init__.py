"""From posteriors to links."""
