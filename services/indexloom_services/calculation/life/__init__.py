"""What happens to an index as a whole: new rules, its retirement, and steps that are voided."""
