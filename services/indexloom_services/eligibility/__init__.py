"""The eligibility service: screens, ranks and selects. It stores nothing."""
