"""`python -m synalign` is the `synalign` command."""

from synalign.cli.main import main

if __name__ == "__main__":
    main()
