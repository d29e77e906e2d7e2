"""The web server. It only reads requests and writes replies, and leaves the work to `service`."""
