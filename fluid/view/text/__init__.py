"""What a result says, and its forms for a terminal, HTML and LaTeX."""
