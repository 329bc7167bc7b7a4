"""The generated stubs of CacheService."""
