"""One self-contained HTML page for some models: `chapters` gathers what it says, and `page` writes it."""
