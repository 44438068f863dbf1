"""From what the user gave to tasks: check the `inputs`, ready the `faces`, and select back ends."""
