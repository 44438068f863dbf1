"""The commands that go past the elastic range."""
