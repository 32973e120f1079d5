"""Starting and following runs from the command line."""
