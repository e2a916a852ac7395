"""What the commands return: the result classes, their tables and their wording."""
