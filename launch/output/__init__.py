"""Results for people and programs: the console, tables, the summary, and the folder."""
