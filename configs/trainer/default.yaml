accelerator: auto # cuda if there is one, else cpu
devices: 1
threads: null # CPU threads; default: one for each core
batch_cells: null # the budget of a batch; default: by device
progress_bar: true
