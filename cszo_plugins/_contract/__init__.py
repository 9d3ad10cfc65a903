"""What an algorithm owes the engine, and what the engine gives the user."""
