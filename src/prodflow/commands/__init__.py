"""The subcommands of `prodflow`, each with `add_arguments(parser)` and `run(args)`."""
