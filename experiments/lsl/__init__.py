"""Lab Streaming Layer: its scope, finding streams, reading them and sending them."""
