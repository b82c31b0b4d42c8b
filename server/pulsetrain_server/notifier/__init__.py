"""Tells people of alarms when no page is open, and notices when nobody is being watched."""
