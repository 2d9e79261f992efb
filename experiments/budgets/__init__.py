"""What limits a cell, and what would bring it to a requirement."""
