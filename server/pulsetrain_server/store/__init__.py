"""Storage: the database and what is packed into its rows."""
