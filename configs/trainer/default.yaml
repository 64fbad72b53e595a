accelerator: auto # cuda if there is one, else cpu
devices: 1 # processes, each with a GPU if there are GPUs
threads: null # CPU threads of each; default: its share of the cores
batch_cells: null # the budget of a batch; default: by device
progress_bar: true
# These three go to Lightning's trainer.
callbacks: {} # by any name, as in +trainer.callbacks.mine._target_=my_module.MyCallback
profiler: null # simple, advanced, pytorch, or a _target_
max_time: null # DD:HH:MM:SS, for all phases together
