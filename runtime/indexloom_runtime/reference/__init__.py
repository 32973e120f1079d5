"""The reference service's data and rule books, as other processes read them."""
