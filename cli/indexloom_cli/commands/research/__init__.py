"""Commands on files and rule books. Most need no stack."""
