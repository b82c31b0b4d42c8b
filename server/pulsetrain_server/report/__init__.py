"""The Holter report: one page of HTML from findings and a way to fetch strips. It knows no database."""
