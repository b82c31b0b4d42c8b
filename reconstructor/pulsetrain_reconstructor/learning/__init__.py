"""Learns a patient's dictionary, and says when to learn it again."""
