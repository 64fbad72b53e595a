"""`python -m synalign` is the `synalign` command."""

from synalign.cli.main import run

if __name__ == "__main__":
    run()
