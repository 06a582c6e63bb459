"""The log of an agent's messages, and its inspection."""
