"""Random programs over the supported language, and an oracle that judges their derivatives."""
