"""Records, sections, frames, the memory tier, and the cursor that reads both tiers."""
