"""What several verbs share: options, the terminal, signals, query files and plugins."""
