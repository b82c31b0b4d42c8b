"""From a message's bytes to millivolts, and how good those are."""
