"""What a node holds until the server has it, and what it remembers between boots."""
