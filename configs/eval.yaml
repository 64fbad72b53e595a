defaults:
  - _self_
  - hydra_output
  - data: sample
  - trainer: default
  - decode: null
  - override hydra/job_logging: none

checkpoint: null # or none, to align with encoder.name alone
pretrained_model: null # without a checkpoint: hmm, or sbitg for biparses
code: null # Python files or modules to import, if the model is your own
save: null # write the model here, with the settings below
tune_threshold: false # without a checkpoint: choose decode.threshold on data.gold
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

encoder:
  name: null # where the checkpoint's encoder is now, or the encoder to use without a checkpoint
  layer: null # only without a checkpoint
  precision: null
  base: null # the folder of the encoder that a tuned one builds on

decode:
  method: null
  combine: null
  threshold: null
  competitive: null
  neighbours: null
  fertility: null
  possible: null

hydra:
  help:
    header: |
      Score a checkpoint against gold links.

      example:
        synalign eval checkpoint=run/model.ckpt data.source=corpus.en data.target=corpus.fr data.gold=dev.gold
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: models/eval-${now:%Y%m%d-%H%M%S}
