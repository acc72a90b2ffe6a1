"""The methods, each a module or a package, and their registry."""

from prodflow.moved import keep_old_paths

keep_old_paths()
