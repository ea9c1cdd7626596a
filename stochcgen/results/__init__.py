"""Result tables, costs, storage and checkpoints."""
