"""A fit for people to read: a summary in words, a picture and an HTML page."""
