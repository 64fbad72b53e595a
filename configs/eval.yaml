defaults:
  - _self_
  - quiet_hydra
  - data: sample
  - trainer: default
  - decode: null
  - override hydra/job_logging: none

checkpoint: ???
links: null # also write the links of all pairs here
format: pharaoh # of links
also: {} # more outputs, as in +also.jsonl=results.jsonl

# null keeps what the checkpoint has.
text:
  max_length: null

decode:
  method: null
  combine: null
  threshold: null
  competitive: null

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: models/eval-${now:%Y%m%d-%H%M%S}
