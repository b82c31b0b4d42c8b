"""The worker: it moves messages from the inbox to the record, scores them, and answers the nodes."""
