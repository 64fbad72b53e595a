"""The jobs behind the commands, Hydra and `Aligner`. Each is planned before it runs."""
