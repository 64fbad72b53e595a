# Later entries win: a model may set decoding keys, a recipe overrides both, and decode= has the last word.
defaults:
  - _self_
  - hydra_output
  - data: sample
  - lexicon: default
  - model: hmm
  - trainer: default
  - gradient: default
  - gold
  - logger: csv
  - experiment: null
  - decode: null
  - sweep: null
  - override hydra/job_logging: none

text:
  tokenize: false # true for raw text: also split off punctuation
  lowercase: true
  normalize: true # Unicode NFKC
  max_length: 1024 # tokens a side
  max_children: null # binarise wider tree nodes
  raise_final_punctuation: false
  function_heads: false # in CoNLL-U, put adpositions and auxiliaries above the words they mark

subwords:
  source: null # a SentencePiece model file, or the size of one to train
  target: null
  align: words # or pieces
  write: words # or pieces

encoder:
  name: null # multilingual, a file from `finetune`, a folder, or a name on the Hugging Face hub
  layer: null # default: 7 of every 12. auto chooses on the corpus, or on the gold of --tune-on
  precision: auto # bfloat16 where the device has it, else int8 for a tuned encoder or float32
  self_training: 0 # epochs
  base: null # the folder of the encoder that a tuned one builds on

decode:
  method: posterior # or viterbi
  combine: soft_union
  threshold: 0.52 # just over a half, so a link of one direction alone needs a neighbour
  competitive: false
  neighbours: 0.4
  fertility: 1.0
  possible: 0.5 # with a tuned encoder, what a link counts that is only possible

output_dir: ${hydra:runtime.output_dir} # logs and a checkpoint per iteration; null for none
links: null # default: links.txt in output_dir
format: pharaoh # of links
also: {} # more outputs, as in +also.jsonl=results.jsonl
save: null # default: model.ckpt in output_dir
code: null # Python files or modules to import, with models or callbacks of your own
cache_dir: null # for the indexed corpus; a sweep's default is its own folder
resume: null # a checkpoint of the same run
init_from: null # a checkpoint to continue from, on new text
tune_threshold: false # choose decode.threshold on data.gold
select: last # or best: the iteration with the lowest AER on data.gold

hydra:
  help:
    header: |
      Train from a Hydra config, with logs and checkpoints. -m sweeps.

      example:
        synalign train data.source=corpus.en data.target=corpus.fr hydra.run.dir=run
  run:
    dir: models/${hydra:runtime.choices.model}-${now:%Y%m%d-%H%M%S}
  sweep:
    dir: models/sweep-${now:%Y%m%d-%H%M%S}
