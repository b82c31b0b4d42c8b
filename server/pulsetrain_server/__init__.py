"""Broker, ingest, storage, training, the reconstruction worker, the API and the viewer."""
