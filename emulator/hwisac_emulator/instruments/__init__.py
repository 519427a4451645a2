"""Models of the instruments. They know nothing of VISA or sockets: text in, bytes out."""
