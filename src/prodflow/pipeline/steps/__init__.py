"""What each rule does, as a function `run(task)`. A job runs again when its module, or one it imports, changes."""
