"""One whole run: options, set-up, what an actor holds, and the summary."""
