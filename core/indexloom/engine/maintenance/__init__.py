"""What changes an index's holdings from one close to the next open."""
