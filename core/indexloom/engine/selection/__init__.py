"""Who is in: the universe, screens, one line per issuer, and the ranking."""
