"""The routes behind the explorer and the dashboard's longest plots. They serve our own pages, and are no public API."""
