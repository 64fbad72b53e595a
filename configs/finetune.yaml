defaults:
  - data: files
  - trainer: default
  - gold
  - logger: csv
  - decode: null
  - _self_

rows: [] # files whose rows are source, target and links
pretrained_model: null # hmm, or sbitg to train through the ITG; default: that of the start

text:
  tokenize: false # true if the gold counts the tokens that --tokenize makes
  max_length: 256 # tokens a side; longer pairs are left out of training

encoder:
  name: multilingual # what to start from: that, an earlier file of `finetune`, or any encoder
  layer: null # of a plain encoder; default: the one that aligns best
  precision: auto
  base: null # the folder of the encoder that a tuned one builds on

# A tuned encoder takes these under --train-on too.
gold:
  epochs: 6
  optimizer:
    lr: 0.003 # of the link network
    betas: [0.9, 0.98]
  clip: 0.5
  warmup: 0.08
  validation: 0.05
  patience: null

decode: {} # keys to keep in the model, as in +decode.threshold=0.5

save: null
output_dir: null # for logs, and a checkpoint after each epoch
resume: null # one of those
code: null
