"""The routes under /api/v1, one module a subject. docs/api.md is their guide."""
