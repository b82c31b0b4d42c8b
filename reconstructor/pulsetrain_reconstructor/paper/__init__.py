"""The published method, and our decoder for the same measurements. docs/paper.md describes both."""
