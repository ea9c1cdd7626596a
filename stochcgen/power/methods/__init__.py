"""The three methods, and the dispatch of scenarios that they share."""
