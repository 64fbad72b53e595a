hydra:
  # Hydra would log to standard output, which is for results.
  hydra_logging:
    handlers:
      console:
        stream: ext://sys.stderr
  callbacks:
    table:
      _target_: synalign.cli.sweep.SweepTable
