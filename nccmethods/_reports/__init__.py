"""The reports: of the whole compendium, of its agreement with the committed one, of a study."""
