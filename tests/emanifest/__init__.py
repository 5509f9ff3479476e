"""Each numbered step of EPA's three billing services, over GraphQL and over REST."""
