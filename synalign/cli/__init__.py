"""The `synalign` command. A subcommand imports torch only when it runs and needs it."""
