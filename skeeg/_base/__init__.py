"""What every package shares: input checks, base classes, filters and linear algebra."""
