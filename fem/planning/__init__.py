"""From what the user gave to tasks: check the `inputs`, then select the back ends."""
