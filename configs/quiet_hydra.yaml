# Hydra would log to standard output, which is for results.
hydra:
  hydra_logging:
    handlers:
      console:
        stream: ext://sys.stderr
