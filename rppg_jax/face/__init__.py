"""Face detection, tracking and stabilised crops."""
