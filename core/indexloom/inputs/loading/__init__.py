"""Whole inputs, read and checked: a data set, a constituents file, published closes."""
