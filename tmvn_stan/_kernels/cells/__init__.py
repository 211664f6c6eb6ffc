"""The likelihood of one outcome's cells, given their means, which every model's sweep shares."""
