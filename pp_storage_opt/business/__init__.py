"""A battery as its owner sees it: one unit, paid the market's prices, within what its bus can take."""
