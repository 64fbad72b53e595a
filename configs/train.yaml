# Later entries win: a model may set decoding keys, a recipe overrides both, and decode= has the last word.
defaults:
  - _self_
  - quiet_hydra
  - data: sample
  - lexicon: default
  - model: hmm
  - trainer: default
  - logger: csv
  - experiment: null
  - decode: null
  - override hydra/job_logging: none

text:
  lowercase: true
  normalize: true # Unicode NFKC
  max_length: 1024 # tokens a side
  max_children: null # binarise wider tree nodes
  raise_final_punctuation: false

decode:
  method: posterior # or viterbi
  combine: soft_union
  threshold: 0.5
  competitive: true

output_dir: ${hydra:runtime.output_dir} # logs and a checkpoint per iteration; null for none
links: null # default: links.txt in output_dir
format: pharaoh # of links
also: {} # more outputs, as in +also.jsonl=results.jsonl
save: null # default: model.ckpt in output_dir
resume: null # a checkpoint of the same run
select: last # or best: the iteration with the lowest AER on data.gold

hydra:
  run:
    dir: models/${hydra:runtime.choices.model}-${now:%Y%m%d-%H%M%S}
  sweep:
    dir: models/sweep-${now:%Y%m%d-%H%M%S}
