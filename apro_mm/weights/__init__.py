"""The one way to a pretrained file: the table of defaults, finding, fetching and loading."""
