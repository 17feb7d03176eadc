"""The naive model, random cases and small samples that several folders of tests share."""
