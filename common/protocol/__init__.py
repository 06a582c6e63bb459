"""What the coordinator and the agents say to each other, and the terms that they share."""
