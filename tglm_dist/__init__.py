"""Private regression on sensitive answers, with payments under which the truth pays best."""
