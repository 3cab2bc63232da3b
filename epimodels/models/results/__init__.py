"""What only one kind of model can be asked. What every fit can is in `answers`."""
