"""What is analysed: the time scale, the event, a competing event and the subgroup."""
