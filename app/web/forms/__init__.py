"""What the forms of the pages show, and how what is posted to them is read."""
