bitext: null # 'source ||| target' lines, TSV, CSV, JSON Lines, TMX or Parquet
columns: null # the two sides of bitext, by number, heading, key or language, as in [en,fr]
source: null # or two files
target: null
source_trees: null # bracketed or CoNLL-U; can also stand as the text of its side
target_trees: null
encoding: null # of the text; UTF-8 and UTF-16 are detected
gold: null # links for the first pairs, used only to score
gold_base: null # 0 or 1; by default 0, or 1 for the shared task's columns
gold_order: source-target
dictionary: null # translations, as a prior for training
known_links: null # Pharaoh links for the first pairs, as a prior for training
force_links: null # Pharaoh links for the first pairs, which the output must have
forbid_links: null # and links that it must not have
train_on: null # gold links for the first pairs, to train on; a blank line is a pair without
