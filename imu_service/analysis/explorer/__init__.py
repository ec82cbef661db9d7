"""The explorer's back end: recordings read by worker processes into files that can be plotted at any zoom."""
