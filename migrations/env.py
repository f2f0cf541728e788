"""Runs inside the transaction of `stanford_api.storage.migrate`, which holds the writers' lock."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
