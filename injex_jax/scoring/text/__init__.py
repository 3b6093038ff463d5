"""What names, descriptions, attributes and given vectors say of a fact. No language model is used."""
