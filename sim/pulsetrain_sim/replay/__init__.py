"""One recording through a node, a broker and a server, and what came of it."""
