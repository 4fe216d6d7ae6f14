"""Reads requests and books from JSON, CSV and workbooks, and writes results as CSV and workbooks."""

from basketry_service.files.book import Book, read_book
from basketry_service.files.conventions import Conventions
from basketry_service.files.csv_output import csv_of
from basketry_service.files.findings import FileError

__all__ = ["Book", "Conventions", "FileError", "csv_of", "read_book"]
