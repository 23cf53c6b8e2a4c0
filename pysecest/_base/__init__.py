"""What every layer shares: errors, validation, linear algebra, files and text."""
