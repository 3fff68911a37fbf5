"""The built candidates as pieces of work, each in the words of an order to a contractor."""
