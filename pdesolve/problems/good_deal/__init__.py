"""Options whose writer may default, and their good-deal bounds, after Murgoci."""
