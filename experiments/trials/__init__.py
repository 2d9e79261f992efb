"""What every question is built from: running trials, scoring them, and statistics over them."""
