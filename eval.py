"""Score a model. See configs/eval.yaml."""

from synalign.cli.hydra_apps import evaluate

if __name__ == "__main__":
    evaluate()
