"""Many scenarios in one session."""
