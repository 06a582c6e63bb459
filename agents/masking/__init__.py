"""An agent's side of the masked exchange. `gate` decides what leaves; start reading there."""
