defaults:
  - _self_
  - hydra_output
  - data: sample
  - trainer: default
  - decode: null
  - override hydra/job_logging: none

checkpoint: ???
links: null # also write the links of all pairs here
format: pharaoh # of links
also: {} # more outputs, as in +also.jsonl=results.jsonl
line_buffered: false # answer each line at once

# null keeps what the checkpoint has.
text:
  tokenize: null
  max_length: null

subwords:
  source: null # a SentencePiece model file, to write links over its pieces
  target: null
  write: null

decode:
  method: null
  combine: null
  threshold: null
  competitive: null
  neighbours: null

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: models/eval-${now:%Y%m%d-%H%M%S}
