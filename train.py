"""Train a model. See configs/train.yaml."""

from synalign.cli.hydra_apps import train

if __name__ == "__main__":
    train()
