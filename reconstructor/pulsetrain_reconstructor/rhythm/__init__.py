"""What the rebuilt ECG shows."""
