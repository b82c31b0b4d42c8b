"""Alembic's entry point. `store.migrate` lends it a connection inside a transaction."""

from alembic import context

from pulsetrain_server.store.schema import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
