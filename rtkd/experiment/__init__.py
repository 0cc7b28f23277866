"""What an INS gains for ambiguity resolution, by the method of Peng and others (2016). Private."""
