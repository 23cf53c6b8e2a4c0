"""Write a design as C sources."""
