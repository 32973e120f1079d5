"""What each step of each chain does. Every step can be repeated, and then changes nothing."""
