"""From what users pass to checked points: options, input forms, conversion and checks."""
